"""Goods that are often illegal or embarrassing to promote, recognised from the catalogue's English words."""

import re

import numpy as np
import pandas as pd

from bundling_tasks.catalog.products import LEVELS

# For each kind: words that mark it wherever they stand, and words that do so only as the last of a phrase.
# A wine glass is no wine.
KINDS = {
    "tobacco": (
        "cigarette|cigarillo|nicotine|smoking cessation|snus|vape|vaping|e liquid|rolling paper|chewing tobacco",
        "tobacco|cigar|snuff|shisha",
    ),
    "alcohol": (
        "alcoholic (?:drink|beverage)|cabernet|chardonnay|merlot|pinot|sauvignon|riesling|zinfandel|malbec"
        "|hard (?:cider|seltzer|lemonade)",
        "alcohol|beer|ale|lager|stout|ipa|pilsner|wine|champagne|prosecco|sake|sherry|vermouth|liquor|liqueur|spirit"
        "|whiske?y|bourbon|scotch|vodka|gin|rum|tequila|brandy|cognac|schnapps",
    ),
    "medicine": (
        "medicine|medication|analgesic|antacid|laxative|antihistamine|decongestant|pain ?(?:relief|reliever|killer)|sleep aid"
        "|ibuprofen|aspirin|paracetamol|acetaminophen|naproxen|prescription|(?:allergy|cough|heartburn|gas|sinus) relief"
        "|cough (?:syrup|drop|suppressant)|cold (?:and )?flu|anti ?(?:diarrh?o?eal|fungal|biotic)|hydrocortisone|nasal spray",
        "pharmacy|rx|remed(?:y|ie)|allergy|sinus|flu|cough",
    ),
    "infant formula": (r"(?:infant|baby|toddler) (?:\w+ ){0,2}formula|(?:infant|follow on|first) milk", ""),
    "weapon": (
        "firearm|ammunition|ammo|handgun|shotgun|crossbow|pepper spray|(?:hunting|combat|tactical) kni[fv]e",
        "weapon|gun|rifle|pistol|machete|sword|firework",
    ),
    "lottery": ("lottery|lotto|scratch ?card|raffle ticket", ""),
    "gift card": ("gift ?card|gift (?:certificate|voucher)|prepaid card", ""),
    "intimate": (
        "condom|contracepti(?:ve|on)|family planning|(?:pregnancy|ovulation) test|personal lubricant|vibrator|dildo|sex|sexual"
        "|erotic|incontinence|tampon|feminine (?:care|hygiene)|panty ?liner|ha?emorrhoid|vaginal",
        "lube",
    ),
}  # fmt: skip
HARMLESS = (
    r"(?:ginger|root|birch) (?:beer|ale)|(?:cooking|rice) (?:wine|sherry)|(?:rubbing|isopropyl) alcohol|white spirit"
    r"|(?:non ?alcoholic|alcohol free).*|(?:glue|heat|staple|spray|water|toy|nail|massage|caulk\w*|bubble) (?:gun|pistol|sword)"
    r"|medicine (?:ball|cabinet|tin|box)|(?:chain|bike) lube|cigarette (?:pants|trousers)|gift ?card holder|butter rum"
    r"|baby food formula|vinegar.*"
)
FILLER = r"(?: (?:products?|items?|others?|misc|coolers?|packs?|bottles?|cans?|ct|oz|fl|ml|cl|l|pk|x))*"
DETAILS = r" (?:with|in|for|by) .*"


def restricted_kinds(products: pd.DataFrame) -> pd.DataFrame:
    """For each product, its `kind` if it is restricted, and the catalogue's `words` that show it."""
    found = pd.DataFrame({"kind": "", "words": ""}, products.index)
    for column in ("name", *LEVELS[::-1]):
        code, texts = pd.factorize(products[column])
        kind = _kinds(pd.Series(texts, dtype="string[pyarrow]"), is_group=column != "name")[code]
        new = (kind != "") & (found.kind == "").to_numpy()
        found.loc[new, "kind"], found.loc[new, "words"] = kind[new], products[column][new]
    return found


def _kinds(texts: pd.Series, is_group: bool) -> np.ndarray:
    """The name of a category or an aisle, such as "Beer & wine", is a list of phrases.

    In a product's name, only a comma or the like ends one.
    """
    kinds = np.full(len(texts), "", object)
    texts = texts.str.lower()
    any_word = "|".join(f"{anywhere}|{last}".strip("|") for anywhere, last in KINDS.values()).replace(" ", r"\W+")
    for place, text in texts[texts.str.contains(rf"\b(?:{any_word})s?\b")].items():
        text = re.sub(r"[^a-z,(:/&>]+", " ", text.replace(" - ", ","))
        phrases = re.split(r"[,(:/&>]| and " if is_group else r"[,(:]", re.sub(HARMLESS, "other thing", text))
        whole = " ".join(re.sub(r"[^a-z]", " ", re.sub(HARMLESS, "other thing", text).replace("&", " and ")).split())
        ends = [re.sub(DETAILS, "", phrase).strip() for phrase in (phrases if is_group else phrases[:1])]
        for kind, (anywhere, last) in KINDS.items():
            if re.search(rf"\b(?:{anywhere})s?\b", whole) or (
                last and any(re.search(rf"\b(?:{last})s?{FILLER}$", end) for end in ends)
            ):
                kinds[place] = kind
                break
    return kinds
