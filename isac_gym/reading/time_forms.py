"""Rewrites ranges of hours, and dates as Java and JavaScript print them, as a plain date and time."""

import pandas as pd

_SAMPLE = 50
_CLOCK = r"\d{1,2}(?::\d\d){1,2}(?: ?[ap]\.?m\.?)?|\d{1,2} ?[ap]\.?m\.?"
_TO = r" ?(?:[-–—~/]|to|bis) ?"
_RANGE = rf"(?i)^(?P<date>|.*?(?:\dT| ))(?P<start>{_CLOCK})(?P<to>{_TO})(?P<end>(?:\d\S{{5,9}}[ T])?(?:{_CLOCK}))$"
_BARE_RANGE = rf"(?i)^(?P<date>|\d\S{{5,9}} )(?P<start>[01]?\d|2[0-3]) ?h?{_TO}(?:[01]?\d|2[0-4]) ?(?:h|uhr)?$"
_OFFSET = r"(?:0\d|1[0-2]):(?:00|30)"
_YEAR_LAST = (
    r"^(?P<day>(?:\w+,? )?[A-Za-z]{3} \d{1,2}) (?P<clock>\d{1,2}:\d\d:\d\d(?:\.\d+)?)(?P<zone> \S+)? (?P<year>\d{4})$"
)
_ZONE_TITLE = r"(?<=\d\d|\dZ)(?:\[[\w/+:-]+\]| \([^()]+\))$"
_ZONE_NAME = r"^(?P<time>.*\d:\d\d(?:\.\d+)?(?: ?[AP]M)?) (?P<zone>[A-Z]{2,4}T|MSK|UTC)$"
_ZONE_HOURS = {
    "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2,
    "HKT": 8, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10,
    "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "EST": -5, "EDT": -4,
}  # fmt: skip
"""Each zone's offset from UTC. CST and IST are absent, since each names zones on several continents."""


def plain_times(texts: pd.Series) -> tuple[pd.Series, list[str]]:
    """Rewrite texts into the forms that `parse_dates` knows. Returns them, and a notice for each assumption made."""
    notices: list[str] = []

    def some(pattern: str) -> bool:
        return bool(texts.iloc[:_SAMPLE].astype(object).str.count(pattern).any())

    def rewritten(pattern: str, form: str) -> pd.Series:
        return texts.astype(object).str.replace(pattern, form, regex=True).astype("string[pyarrow]")

    if some(_ZONE_TITLE):
        texts = rewritten(_ZONE_TITLE, "")
    if some(_YEAR_LAST):
        texts = rewritten(_YEAR_LAST, r"\g<day> \g<year> \g<clock>\g<zone>")
    if some(_ZONE_NAME) and (names := set(texts.astype(object).str.extract(_ZONE_NAME)["zone"].dropna())):
        if unknown := sorted(names - set(_ZONE_HOURS)):
            notices.append(f"the zone {unknown[0]} has no certain offset, so the times were taken as they stand.")
        for name in names:
            texts = rewritten(f" {name}$", "" if unknown else f"{_ZONE_HOURS[name]:+03}:00")
    ranges = some(_RANGE) and _are_ranges(texts.astype(object).str.extract(_RANGE).dropna())
    if ranges or some(_BARE_RANGE):
        notices.append(f"read each range of times, such as {texts.iloc[0]!r}, as its start.")
        texts = rewritten(_RANGE, r"\g<date>\g<start>") if ranges else rewritten(_BARE_RANGE, r"\g<date>\g<start>:00")
    return texts, notices


def _are_ranges(parts: pd.DataFrame) -> bool:
    """Whether texts such as 10:00-11:00 are ranges. West of Greenwich, a time and its offset look the same."""
    parts = parts[["start", "to", "end"]].drop_duplicates()
    like_offsets = (parts["to"] == "-") & parts["end"].str.fullmatch(_OFFSET)
    if like_offsets.mean() < 0.8:
        return True
    clocks = parts[like_offsets & parts["start"].str.fullmatch(r"\d{1,2}:\d\d")]
    if clocks["end"].nunique() < 2:
        return False
    start, end = (pd.to_timedelta(clocks[name] + ":00") for name in ("start", "end"))
    return bool(((end - start) % pd.Timedelta(days=1)).value_counts(normalize=True).iloc[0] >= 0.8)
