import pandas as pd
import pytest
from markdown_it import MarkdownIt

import bayesrel as br


def test_tables_keep_a_multiindex():
    frame = pd.DataFrame({"lot": ["a", "a", "b"], "oven": ["x", "y", "x"], "v": [1.0, 2.0, 3.0]})
    table = frame.groupby(["lot", "oven"]).agg(["min", "max"])
    assert br.format_table(table, "csv").splitlines()[:2] == ['"lot","oven","v min","v max"', '"a","x",1.0,1.0']
    assert "| b | x | 3 | 3 |" in br.format_table(table, "markdown")


@pytest.mark.parametrize(
    "text", ["_a_ __b__", "~~a~~", "&amp; &#60;", "![a](b) [c]", "`a` *b* <i>", "a\\|b", "$a$ a_b"]
)
def test_markdown_shows_text_as_it_is(text):
    tokens = (
        MarkdownIt("commonmark")
        .enable(["table", "strikethrough"])
        .parse(br.format_table(pd.DataFrame({"label": [text]}), "markdown"))
    )
    cell = [token for token in tokens if token.type == "inline"][-1]
    assert [(child.type, child.content) for child in cell.children] == [("text", text)]


def test_links_and_latex_are_inert():
    table = pd.DataFrame({"label": ['*a|b--c `d" www.e.f g://h']})
    assert r"www\.e.f g\://h" in br.format_table(table, "markdown")
    assert r"{*}a\textbar{}b-{}-c \textasciigrave{}d\texttt{\char34}" in br.format_table(table, "latex")
