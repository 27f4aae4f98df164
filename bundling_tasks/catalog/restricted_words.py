"""The words that mark restricted goods, in English, German, French, Spanish, Italian, Dutch and Portuguese.

They are regular expressions for lower-case text with no accents. An underscore stands for a space, and any word may
end in an s.
"""

from dataclasses import dataclass


def _any(words: str) -> str:
    return "(?:" + "|".join(word.replace("_", " ") for word in words.split()) + ")s?"


@dataclass(frozen=True)
class Words:
    sure: str  # mark the kind wherever they stand
    heads: str = ""  # mark it only as the thing that a name is about: a wine glass is no wine
    shades: str = ""  # are colours or scents too, so they also need a sign that the product is of the kind

    @classmethod
    def of(cls, *lists: str) -> "Words":
        return cls(*(_any(words) if words else "" for words in lists))


KINDS = {
    "tobacco": Words.of(
        "cigarette cigarillo nicotine smoking_cessation snus vape vaping e_liquid rolling_paper chewing_tobacco "
        "zigaretten? zigarillo nikotin tabakwaren cigarrillo nicotina sigarett[ae] sigaret(?:ten)? cigarro",
        r"cigar snuff shisha \w*tabak zigarren? tabac cigare tabaco tabacco sigar[oi] sigaar sigaren charuto",
        "tobacco",
    ),
    "alcohol": Words.of(
        "alcoholic_(?:drink|beverage) cabernet chardonnay pinot sauvignon riesling zinfandel malbec tempranillo "
        "hard_(?:cider|seltzer|lemonade) single_malt grand_cru spirituosen spiritueux alcolici superalcolici "
        "alkoholische_getranke boissons?_alcoolisee bebidas?_alco?h?olica sterke_drank",
        "alcohol beer ale lager stout ipa pils(?:e?ner)? prosecco sake vermouth liquor liqueur spirit whiske?y scotch "
        "vodka gin rum tequila mezcal schnapps absinthe sangria mead perry rioja chianti grappa amaretto ouzo "
        r"calvados armagnac pastis cremant cava \w*bier(?:e|en)? (?:rot|weiss|rose|gluh|schaum|port)?weine? sekt "
        r"\w*likore? \w*schnaps weinbrand wodka vin cidre rhum eau_de_vie vin[oi] cerveza sidra licor(?:es)? "
        "ron ginebra vermut birr[ae] liquor[ei] spumante sidro wijn(?:en)? likeur(?:en)? jenever vinho cerveja "
        "cachaca espumante aguardente",
        "wine champagne champagner champan cognac brandy bourbon sherry merlot bordeaux cider",
    ),
    "medicine": Words.of(
        "medicine medication analgesic antacid laxative antihistamine decongestant pain_?(?:relief|reliever|killer) "
        "sleep_aid ibuprofen[eo]? aspirin[ea]? paracetamolo? acetaminophen naproxen[eo]? diclofenaco? prescription "
        "(?:allergy|cough|heartburn|gas|sinus)_relief cough_(?:syrup|drop|suppressant) cold_(?:and_)?flu "
        "anti_?(?:diarrh?o?eal|fungal|biotic) hydrocortisone nasal_spray arzneimittel medikamente? schmerz(?:mittel|tabletten) "
        "hustensaft nasenspray medicamento? antidouleur analgesic[oi] farmac[oi] medicinal[ei] antidolorific[oi] "
        "geneesmiddel(?:en)? medicijn(?:en)? pijnstiller",
        "pharmacy rx remed(?:y|ie) allergy sinus flu cough apotheke pharmacie farmacia apotheek",
    ),
    "infant formula": Words.of(
        r"(?:infant|baby|toddler)_(?:\w+_){0,2}formula (?:infant|follow_on|first)_milk (?:anfangs|folge|sauglings)(?:milch|nahrung) "
        r"lait_(?:infantile|\w*_?age) leche_(?:infantil|de_inicio|de_continuacion|para_lactantes) "
        "latte_(?:per_neonati|di_proseguimento|per_lattanti) zuigelingen(?:melk|voeding) opvolgmelk (?:formula|leite)_infantil"
    ),
    "weapon": Words.of(
        "firearm ammunition ammo handgun shotgun crossbow pepper_spray (?:hunting|combat|tactical)_kni[fv]e "
        "(?:luft|jagd)gewehr schusswaffen? munition pfefferspray armbrust jagdmesser armes?_a_feu arbalete "
        "armas?_de_f(?:ue|o)go municion(?:es)? escopeta arm[ai]_da_fuoco munizioni vuurwapen munitie luchtbuks",
        r"weapon gun rifle pistol machete sword firework waffen? gewehre? schwert feuerwerk\w* fusil carabin[ea] "
        "arme arma armi fucile wapen vuurwerk petardo",
    ),
    "lottery": Words.of(
        "lottery lotto scratch_?card raffle_ticket lotterie rubbellose? loterie jeux?_a_gratter loteria lotteria "
        "gratta_e_vinci loterij kraslot(?:en)? raspadinha"
    ),
    "gift card": Words.of(
        "gift_?card gift_(?:certificate|voucher) prepaid_card geschenk(?:gutschein|karte) (?:carte|cheque)_cadeau "
        "tarjeta_(?:de_)?regalo (?:buono|carta)_regalo cadeau(?:bon|kaart) (?:cartao|vale)_presente"
    ),
    "intimate": Words.of(
        "condom contracepti(?:ve|on) family_planning (?:pregnancy|ovulation)_test personal_lubricant vibrator dildo sex "
        "sexual erotic incontinence feminine_(?:care|hygiene) panty_?liner ha?emorrhoid vaginal kondome? gleitgel "
        "schwangerschaftstest erotik inkontinenz preservatif test_de_grossesse preservativ[oi] condones "
        "(?:test|prueba)_de_embarazo test_di_gravidanza condoom zwangerschapstest glijmiddel",
        "lube tampon",
    ),
}

# Phrases that hold such a word and mean something else.
HARMLESS = _any(
    r"(?:ginger|root|birch)_(?:beer|ale) (?:cooking|rice)_(?:wine|sherry) (?:rubbing|isopropyl)_alcohol white_spirit "
    r"(?:glue|heat|staple|spray|water|toy|nail|massage|caulk\w*|bubble)_(?:gun|pistol|sword) team_spirit apple_cider "
    r"medicine_(?:ball|cabinet|tin|box) (?:chain|bike)_lube cigarette_(?:pants|trousers) gift_?card_holder butter_rum "
    r"baby_food_formula vinegar.* malzbier (?:sparkling|spiced)_cider bay_rum scotch_(?:tape|egg|bonnet|brite) "
    r"allume_cigar(?:e|ette) cigarette_lighter tampon_encreur fusil_a_aiguiser (?:sirop|crayon)_\w+_age"
)
# Anywhere in a name, these say that it holds no alcohol.
WITHOUT_ALCOHOL = _any(
    r"non_?alcoholic alcohol_free no_alcohol alkoholfrei\w* sans_alcool sin_alcohol analcolic[oaie] senza_alcol "
    r"alcoholvrij\w* sem_alcool"
)
# Things that are made for a restricted product, or with it, or in its colour.
OTHER_THINGS = _any(
    "glass(?:es)? flute goblet tumbler mug stein decanter opener corkscrew stopper rack holder cooler_bag bucket coaster "
    "charm fridge accessor(?:y|ies) case cover sleeve strap bag box sign tin shirt tee dress sock shoe boot hat wallet "
    "candle soap card book kit vinegar sauce mustard cheese sausage brat chocolate truffle cake fudge gum batter(?:ed)? "
    r"yeast flavou?r(?:ed)? scent(?:ed)? colou?r(?:ed)? extract \w*glas(?:er)? \w*hulle \w*essig \w*zubehor \w*offner "
    "verre coque etui housse vinaigre tire_bouchon seau accessoire baba coq levure copa vaso funda vinagre sacacorchos "
    "accesorio bicchier[ei] calic[ei] custodia aceto cavatappi accessori glazen hoes(?:je)? azijn copo taca capa"
)
# What a bottle's label says: its size, its strength, its year or its style.
SIGNS_OF_A_DRINK = (
    r"\d ?(?:cl|ml|l|ltr|litres?|liters?|oz|fl oz|pk)\b|\d ?%|\b(?:19|20)\d\d\b|\b"
    + _any("brut dry red white sparkling vs vsop xo reserv[ae] vintage blanc rouge doux aoc doc magnum")
    + r"\b"
)
STRENGTH = r"\b(?:[1-9]\d?)(?:[.,]\d)? ?% ?(?:vol|abv|alc)\b|\b(?:abv|alc)\.? ?[1-9]\d?(?:[.,]\d)? ?%"
# Words that may follow the thing itself at the end of a name.
FILLER = _any(
    "product item other misc cooler pack bottle can ct oz fl ml cl l pk x flasche dose bouteille botella bottiglia fles"
)
# A name's details start here, as in "Pears in red wine".
DETAILS = _any("with in for by mit fur im avec pour au aux a_la con para al per alla met voor com em")
# Languages that put the thing first, as in "Vin rouge". So do German wines and some spirits.
LEADING = _any(
    "vin cidre rhum biere cremant vin[oi] cerveza sidra licor(?:es)? ginebra birr[ae] liquor[ei] spumante vinho cerveja "
    "(?:rot|weiss|rose|gluh|schaum)wein sekt espumante "
    "tabac cigare tabaco tabacco sigar[oi] charuto fusil carabin[ea] fucile vodka wodka whiske?y tequila prosecco"
)
BOTTLED = r"\d ?(?:cl|ml|l|ltr|litres?|liters?)\b"
# Bottled things that are no alcohol.
SOFT = _any(
    r"\w*water \w*wasser eau agua acqua cola coke pepsi fanta sprite soda tonic \w*[el]i?monade limonata juice \w*saft jus "
    r"zumo succo sap sumo suco nectar smoothie \w*shake lassi milk \w*milch lait leche latte melk leite tea tee the cha "
    r"coffee kaffee cafe caffe koffie kombucha cordial syrup sirup sirop energy ginger root soft oil \w*schorle"
)
# The names of aisles that may hold drinks, or that say nothing of what they hold.
MAY_HOLD_DRINKS = _any(
    r"\w*drink beverage bar bottle cellar \w*getranke? boisson cave bebida bevande dranken food grocer(?:y|ies) menu "
    "gift hamper other misc uncategori[sz]ed sale offer new"
)
SELDOM_A_COLOUR = _any("wine cider")  # of the shades
