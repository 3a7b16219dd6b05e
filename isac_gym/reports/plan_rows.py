"""The result of `plan` as a CSV file with a row for each site, and that file read back as a holding."""

import csv
import io
from pathlib import Path
from typing import Any

from isac_gym.network.plan import PLAN_FIELDS
from isac_gym.reports.exports import csv_value
from isac_gym.reports.plans import LOAD_KEYS
from isac_gym.reports.tables import Row
from isac_gym.support.encodings import detect_encoding
from isac_gym.support.errors import InputError


def csv_row(entry: Row) -> Row:
    """One site's result as a row of the CSV file. Without sites, `site` is the scenario's name."""
    plan, load, held = entry["plan"] or {}, entry["load"] or {}, entry["holding"] or {}
    return {
        "site": entry.get("site", entry["scenario"]),
        "window_start": entry["window_start"],
        **{name: plan.get(name) for name in PLAN_FIELDS},
        **{f"load_{key}": load.get(key) for key in LOAD_KEYS},
        **{key: entry[key] for key in ("expected_satisfaction", "worst_satisfaction", "policy")},
        "error": entry.get("error"),
        "notices": " ".join(entry["notices"]),
        **{f"held_{name}": held.get(name) for name in PLAN_FIELDS},
    }


def csv_name(site: str) -> str:
    """A site's name as the file spells it."""
    return str(csv_value(site))


def read_csv_result(path: Path) -> dict[str, Any]:
    """Read a CSV file that `plan --out` wrote, and return its sites, each with its `plan` and `holding`.

    A spreadsheet may have saved the file again, so other encodings, delimiters and decimal commas are accepted.
    """
    content = path.read_bytes()
    text = content.decode(detect_encoding(content, ["site"]), errors="replace").lstrip("\ufeff")
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    reader = csv.DictReader(io.StringIO(text, newline=""), delimiter=delimiter, restval="")

    def fields(row: dict[str, str], prefix: str) -> dict[str, float] | None:
        texts = {name: row.get(prefix + name, "").strip() for name in PLAN_FIELDS}
        if delimiter != ",":
            texts = {name: text.replace(",", ".") for name, text in texts.items()}
        return {name: float(text) for name, text in texts.items()} if any(texts.values()) else None

    try:
        reader.fieldnames = [name.strip().lower() for name in reader.fieldnames or ()]
        if absent := [name for name in ("site", *PLAN_FIELDS) if name not in reader.fieldnames]:
            raise InputError(f"{path} has no column {absent[0]!r}. Give a file that `plan --out` wrote.")
        entries = [
            {"site": row["site"].strip(), "plan": fields(row, ""), "holding": fields(row, "held_")} for row in reader
        ]
    except InputError:
        raise
    except (ValueError, csv.Error) as error:
        raise InputError(
            f"{path}, line {reader.line_num}: a plan's field is unreadable ({error}). Correct it."
        ) from None
    return {"sites": [entry for entry in entries if any(entry.values())]}
