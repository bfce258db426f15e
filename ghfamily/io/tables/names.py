"""What the name of a column says about its content."""

import re
import unicodedata


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


# What gets numbered. The first name an identifier even when they stand alone.
_SUBJECTS = _set(
    "sample subject subj patient participant respondent person individual animal mouse rat "
    "specimen case record row obs observation trial run replicate batch plate well tube vial "
    "customer client user account employee student household invoice donor serial seq phone "
    "telephone zip probe muestra echantillon amostra campione paciente proband kunde"
)
_THINGS = _SUBJECTS | _set(
    "pat pt rec line item entry event rep lot site plot cust acct member emp order transaction "
    "ticket product store policy study sequence ref reference registration tag ring band post "
    "postal proben patienten kunden lfd exp experiment test scan lab"
)
_NUMBERS = _set("no nr num number nummer numero nbr n # code key index idx counter")
_IDENTIFIERS = _set(
    "id ids uid uuid guid pid ident identifier identifiant barcode accession mrn ssn sku isbn "
    "ean upc cusip permno gvkey cik fips zipcode postcode eid seqn rowid rowname rownames"
)
_SERIALS = _set("# idx counter sno srno slno")
_OWNERS = _THINGS | _set("cell gene image object spot track passenger movie loan unique")
_DATES = _set("date dates datetime timestamp datum fecha dob birthdate birthday yyyymmdd yyyymm")
_DURATIONS = _set("days since until to per age duration elapsed count number")
_QUANTITIES = _set(
    "volume vol price close open high low count counts total amount population pop income salary "
    "revenue sales value cost area mass weight length cap shares reads size"
)
_PRICES = _set("price prices close open high low last adj nav bid ask settle kurs")
_NOT_PRICES = _set(
    "volume vol change chg % pct return returns dividend dividends split splits gains turnover "
    "trades shares interest"
)
_GROUPS = _set("class label group cluster category type species target diagnosis sex gender")
CALENDAR = {
    **dict.fromkeys(_set("year yr jahr annee ano anno"), "year"),
    **dict.fromkeys(_set("quarter qtr month mnth monat mois mes week"), "month"),
    **dict.fromkeys(_set("day weekday jour dia"), "day"),
    **dict.fromkeys(_set("hour minute"), "hour"),
}


class Heading:
    """The words of a name, whether it is written PatientID, patient_id or Patient.Id."""

    def __init__(self, name: str) -> None:
        plain = unicodedata.normalize("NFKD", re.sub("[Nn][°º]", "no ", name))
        plain = "".join(c for c in plain if not unicodedata.combining(c))
        plain = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain)
        self.words: list[str] = re.findall(r"[^\W\d_]+|[#%]", plain.lower())
        self.is_numbered = any(c.isdecimal() for c in plain)  # as Sample1 and Sample2 are
        self.has_unit = bool(re.search(r"[(\[].+[)\]]", name))

    @property
    def is_identifier(self) -> bool:
        """Sample Number and SUBJID are, and neither "number of samples" nor "lipid" is."""
        words, joined = self.words, "".join(self.words)
        if not words or self.has_unit or (self.is_numbered and len(words) == 1):
            return False
        if {words[0], words[-1], joined} & _IDENTIFIERS or joined in _SERIALS:
            return True
        if len(words) > 1 and words[0] in _NUMBERS - {"n"} and words[-1] in _THINGS:
            return words[1] != "of"
        ends = (words[-1], "".join(words[-2:]))
        return any(
            end.removesuffix(suffix) in (_OWNERS if suffix == "id" else _THINGS)
            for end in ends
            for suffix in (*_NUMBERS - {"n"}, "id")
            if end.endswith(suffix)
        )

    @property
    def is_subject(self) -> bool:
        """Like "Patient", whose numbers can hardly be anything but identifiers."""
        return len(self.words) == 1 and self.words[0] in _SUBJECTS and not self.is_numbered

    @property
    def may_be_identifier(self) -> bool:
        """Like "cell number", which may also be a count."""
        if not self.words or self.has_unit or self.is_numbered:
            return False
        return self.words[-1] in _NUMBERS - {"n", "index"} or self.words == ["index"]

    @property
    def is_date(self) -> bool:
        """Not so "days to date"."""
        is_glued = any(word.endswith("datum") or word[:4] == "date" for word in self.words)
        return (is_glued or self._has(_DATES)) and not self._has(_DURATIONS)

    @property
    def may_be_time(self) -> bool:
        """Like "time", which is a clock or a duration."""
        return self._has(_set("time zeit ts epoch created updated at dt day when period"))

    @property
    def calendar_part(self) -> str | None:
        """One of "year", "month", "day" and "hour", for a name like "birth year"."""
        parts = [CALENDAR[word] for word in self.words if word in CALENDAR]
        is_alone = (len(self.words) == 1 and not self.is_numbered) or parts == ["year"]
        return parts[0] if parts and is_alone else None

    @property
    def is_quantity(self) -> bool:
        """Whether it names something that is measured or counted."""
        return self.has_unit or self._has(_QUANTITIES)

    @property
    def is_price(self) -> bool:
        """Like "Adj Close"."""
        return self._has(_PRICES) and not self.is_beside_prices

    @property
    def is_beside_prices(self) -> bool:
        """Like "Volume" and "Change %", which come with prices and are none."""
        return self._has(_NOT_PRICES)

    @property
    def is_group(self) -> bool:
        """Like "class"."""
        return bool(self.words) and self.words[-1] in _GROUPS

    def _has(self, vocabulary: frozenset[str]) -> bool:
        return not vocabulary.isdisjoint(self.words)
