"""What the words of a column's name suggest. Each constant is a pattern for one word."""

import re

_NOT_ID = "paid|valid|void|aid|grid|fluid|solid|acid|covid|kid|avoid|bid|said|mid|laid|rapid|lipid"
ID = (
    f"(?!(?:{_NOT_ID})$)(?:id|[a-z]{{1,4}}id|ident.*|key|ref|reference|serial|caseid|recno|uuid"
    "|pnr|lineno|pno|hhno)"
)
UNIT = "no|nr|number|code|respondent|unit|firm|company|enterprise|establishment|case|record"
ID_PART = "household|hh|person|member|line|period|month|year|quarter|wave|no|nr"
HOUSEHOLD = "household|hh|hh?id|hhno"
WEIGHT = (
    "(hh?|p|d|pers|person|final|base|design|samp|sample)?(weights?|wgt|wght|wt)"
    "|pw|gewicht|poids|peso|ponder.*"
)
NOT_WEIGHT = "kg|g|lbs?|tonnes?|birth|body|net|gross"
REPLICATE = "rep(licate)?(weight|wgt|wt|w)|replicate"
CLASSIFICATION = "nace|naics|sic|isic|isco|coicop|cpa"
CLASS = f"code|class|type|group|band|category|{CLASSIFICATION}"
CODE = (
    "region|state|province|county|district|industry|sector|stratum|strata|sex|gender|status"
    "|marital|occupation|month|quarter|wave"
)
QUANTITY = (
    "age|staff|employees|children|rooms|hours|days|weeks|years|count|n|num|persons|hhsize"
    "|income|turnover|sales|wages?|salary|earnings|costs?|revenue|expenditure|rent|price|amount"
)
COUNT = f"number|{QUANTITY}"
CONTACT = (
    "phone|telephone|tel|mobile|fax|postcode|postal|zip|zipcode|psu|lat|lon|lng|l(at|ong)itude"
)
PROSE = "comments?|remarks?|notes?|specify|address|email"
DATE = "date|datum|fecha|timestamp"
REGISTER = "register|reg|frame|admin|benchmark|prev|previous|last|lag"


def is_called(name: str, pattern: str) -> bool:
    """Tell whether a word of the name matches: `firmId` has the words `firm` and `id`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    return any(re.fullmatch(pattern, word) for word in re.findall(r"[^\W\d_]+", spaced))
