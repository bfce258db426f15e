"""What the name of a column suggests. It only confirms what the values show."""

import re
import unicodedata
from functools import lru_cache

import attrs

from ghfamily.io.cytometry.channels import ADDED, is_added
from ghfamily.io.table import Table

_SUBJECT = (
    "sample|subj(ect)?|patient|participant|respondent|person|individual|animal|mouse|rat|specimen"
    "|case|record|row|obs(ervation)?|trial|run|replicate|batch|plate|well|tube|customer|client|user"
    "|account|employee|student|household|donor|serial|seq|phone|zip|proben?|muestra|echantillon"
)
_THING = "pat|pt|item|event|lot|site|plot|order|ticket|product|store|study|ref|tag|post(al)?|lfd"
_CODES = "identifi(er|ant)|barcode|accession|mrn|ssn|sku|isbn|fips|seqn|cusip|permno|gvkey"
_NUMBER = "no|nr|num|numb?er|nummer|numero|nbr|#|code|key|idx|counter"
CALENDAR = {  # from coarse to fine
    "year": r".*\b(year|yr|jahr|annee|ano|anno)\b.*",
    "quarter": "quarter|qtr",
    "month": "month|mnth|monat|mois|mes",
    "week": "week",
    "day": "day|jour|dia",
    **{part: part for part in ("weekday", "hour", "minute")},
}
# Each pattern is for a whole name, in lower case and with spaces between its words.
_TOPICS = CALENDAR | {
    "identifier": rf"(.* )?([gup]*id|{_CODES}|row ?names?)s?"
    rf"|ids? (?!value|\d).*|(.* )?({_SUBJECT}|{_THING}) ?({_NUMBER}|id)"
    rf"|({_NUMBER}) (?!of\b)({_SUBJECT})|{_SUBJECT}|s[lr]? ?no|#|idx",
    "numbering": rf"(.* )?({_NUMBER})|index",
    "number": _NUMBER,
    "date": r"(?!.*\b(days|since|until|to|per|age|count)\b).*(\bdate|datum|stamp|fecha|\bdob).*",
    "time": r".*\b(time|zeit|ts|epoch|created|updated|at|dt|day|when|period)\b.*",
    "group": r".*\b(class|label|group|cluster|category|type|species|target|diagnosis|sex|gender)",
    "quantity": r".*\b(volume|price|close|counts?|total|amount|pop(ulation)?|income|salary"
    r"|revenue|sales|value|cost|area|mass|weight|length|shares|reads|size)\b.*",
    "price": r".*\b(prices?|close|open|high|low|last|adj|nav|bid|ask|settle|kurs)\b.*",
    "not a price": r".*(%|\b(vol|volume|change|chg|pct|returns?|dividends?|splits?|gains)\b).*",
}
_RESULTS = r"(?m)^cluster(_new)*\n(probability_.+\n)+(outlier_score(_new)*\n)?"


@lru_cache(maxsize=1024)
def words(name: str) -> str:
    """Split a name into lower-case words: "patient id" for PatientID, patient_id or Patient.Id."""
    plain = unicodedata.normalize("NFKD", re.sub("[Nn][°º]", "no ", name))
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain).lower()
    plain = re.sub(r"[(\[].+[)\]]", " value ", re.sub("[\u0300-\u036f]", "", plain))  # a unit
    return " ".join(re.findall(r"[^\W\d_]+|\d+|[#%]", plain))


def says(name: str, *topics: str) -> bool:
    """Whether a name suggests any of these topics."""
    return any(re.fullmatch(_TOPICS[topic], words(name)) for topic in topics)


def calendar_part(name: str) -> str | None:
    """The key of `CALENDAR` for a name like "month" or "birth year"."""
    return next((part for part in CALENDAR if says(name, part)), None)


def with_results_marked(table: Table) -> Table:
    """Mark what this program wrote, and what a cytometry tool added beside other columns."""
    runs = re.finditer(_RESULTS, "".join(f"{name}\n" for name in table.names))
    marked = {name: "a result of an earlier fit" for run in runs for name in run[0].splitlines()}
    numeric = {n for n, c in zip(table.names, table.columns, strict=True) if hasattr(c, "dtype")}
    added = dict.fromkeys(filter(is_added, numeric), ADDED)
    if len(numeric - {*added, *marked, *table.not_data}) > 1:  # or else they are the data
        marked |= added
    return attrs.evolve(table, not_data=table.not_data | marked)
