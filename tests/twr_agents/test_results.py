from html.parser import HTMLParser

from helpers import AWKWARD


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, text):
        self.texts.append(text)


def test_a_notebook_gets_one_line_and_a_table_in_which_names_stay_text(results):
    assert repr(results) == "<Results of 9 agents on 'TwoWayRelayFinite-v0'>"
    page = Page(results._repr_html_())
    assert "table" in page.tags and "script" not in page.tags and AWKWARD in page.texts


def test_records_are_flat_and_alike(results):
    records = results.records()
    assert [each["agent"] for each in records] == [row.agent for row in results.comparisons[0].rows]
    assert all(each.keys() == records[0].keys() for each in records)
    assert all(isinstance(value, str | float | int | None) for each in records for value in each.values())
    assert {each["agent"]: each["reward_low"] for each in records}["kkt"] == results["kkt"].reward.low


def test_results_are_a_mapping_from_names_to_rows(results):
    assert "kkt" in results and "nobody" not in results and results.get("nobody") is None
    assert list(results) == [row.agent for row in results.comparisons[0].rows]
    assert len(results) == len(dict(results)) and dict(results)["kkt"] is results["kkt"]
