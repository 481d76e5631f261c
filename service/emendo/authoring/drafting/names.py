"""What the words of a column's name suggest. Each constant is a pattern for one word."""

import re
from functools import lru_cache

_NOT_ID = (
    "paid|valid|void|aid|grid|fluid|solid|acid|covid|kid|avoid|bid|said|mid|laid|rapid|lipid"
    "|resid|hybrid|unpaid|liquid|humid|repaid|afraid|wid|did"
)
ID = (
    f"(?!(?:{_NOT_ID})$)(?:id|[a-z]{{1,4}}id|id(no|nr|num|code)|ident.*|key|ref|reference|serial"
    "|(case|person|school|class|student|family|subject|patient)id|recno|uuid|pnr|lineno|pno|hhno)"
)
UNIT = "no|nr|number|code|respondent|unit|firm|company|enterprise|establishment|case|record"
RECORD_CODE = "[a-z]{0,7}code|no|nr"
ID_PART = "household|hh|person|member|line|period|month|year|quarter|wave|no|nr"
HOUSEHOLD = "household|hh|hh?id|hhno"
SUBJECT = (
    "subject|student|patient|person|household|family|firm|company|school|case|unit|line|plot|site"
)

_WEIGHT = "weights?|wgt|wght|wt|gewicht|poids|peso"
_DESIGN = "hh?|p|d|per|pers|person|household|fina?l|fnl|base|design|samp|sample|sampling|survey"
_OWN_NAMES = "pw|ponder.*|wt(int|mec|ss|fin).*|expansion|grossing|pspwght|anweight|llcpwt"
WEIGHT = f"({_DESIGN})?({_WEIGHT})p?|{_OWN_NAMES}"
DESIGN_WEIGHT = f"({_DESIGN})({_WEIGHT})p?|{_OWN_NAMES}"
ANY_WEIGHT = f".*({_WEIGHT}).*|w|{_OWN_NAMES}"
DESIGN = f"{_DESIGN}|calibrated|raked"
WEIGHED = "kg|g|grams?|lbs?|pounds?|oz|tonnes?|tons?|birth|body|net|gross|gain|loss|dry|wet"
BODY = "height|ht|hgt|bmi|length"
REPLICATE = "rep(licate)?(weight|wgt|wt|w)|replicate|brr|jk|jackknife|bootstrap"
PROBABILITY = "p|pi|pik|prob|probs|probability|(sel|samp|incl?)(prob|frac)|incl|inclusion"
SAMPLE_DESIGN = "(v|var|sdmv)?(psu|ssu)(id|no)?|fpc|clust(er)?(id|no)?|sdmvstra|vstrat"
STRATUM = "(v|var)?(stratum|strata)(id|no)?|stratid|varstr(at)?|ststr"

CLASSIFICATION = "nace|naics|sic|isic|isco|coicop|cpa"
CLASS = f"code|class|type|group|band|category|cat|fips|{CLASSIFICATION}"
CODE = (
    "region|state|province|county|district|country|municipality|village|industry|sector|stratum"
    "|strata|sex|gender|status|marital|occupation|occ|race|ethnicity|religion|language|party"
    "|relation|relationship|tenure|reason|mode|brand|treatment|interviewer|enumerator"
)
PERIOD = "year|yr|month|quarter|qtr|week|day|wave|round|period"
HEAD_COUNT = (
    "staff|employees|employment|emp|workers|headcount|fte|students|pupils|enroll?(ment)?"
    "|population|pop|inhabitants|beds"
)
QUANTITY = (
    "age|staff|employees|children|[a-z]*kids|rooms|hours|days|weeks|months|years|count|num|persons"
    "|hhsize|visits|income|turnover|sales|wages?|salary|earnings|costs?|revenue|expenditure|rent"
    "|price|amount"
)
COUNT = f"number|nb|score|total|{QUANTITY}"
PHONE = "phone|telephone|tel|mobile|fax"
PLACE = (
    "postcode|postal|zip|zipcode|lat|lon|lng|l(at|ong)itude|gps|easting|northing|utm[xy]?"
    "|[xy]?coord(inate)?s?"
)
PROSE = "comments?|remarks?|notes?|specify|address|email"
DATE = "date|datum|fecha|timestamp"
REGISTER = "register|reg|frame|admin|benchmark|prev|previous|lag"


@lru_cache(4096)
def words(name: str) -> tuple[str, ...]:
    """`firmId2` has the words `firm` and `id`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    return tuple(re.findall(r"[^\W\d_]+", spaced))


def is_called(name: str, pattern: str) -> bool:
    """Tell whether any word of the name matches."""
    return any(re.fullmatch(pattern, word) for word in words(name))


def ends_in(name: str, pattern: str) -> bool:
    """The last word says what a thing is: `size_class` is a class, and `class_size` a size."""
    return any(re.fullmatch(pattern, word) for word in words(name)[-1:])


def is_only(name: str, pattern: str) -> bool:
    """Tell whether the name is one matching word: `year`, but not `birth_year`."""
    return len(words(name)) == 1 and is_called(name, pattern)
