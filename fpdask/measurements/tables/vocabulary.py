"""The words by which columns, tests and sizes are known, in the languages of the labs.

Patterns are matched against `fold`ed text: lower case, without accents, words parted by spaces.
"""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Lower case without accents or punctuation; ``TrueStress_1`` becomes ``true stress 1``."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=[^\W\d])(?=\d)", " ", text)
    return re.sub(r"[\W_]+", " ", _unaccented(text.casefold())).strip()


def _unaccented(text: str) -> str:
    parts = unicodedata.normalize("NFKD", text.replace("ı", "i").replace("ł", "l"))
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", parts))


def _words(*patterns: str) -> re.Pattern[str]:
    return re.compile(_unaccented("|".join(patterns)))


def first_match(patterns: dict[str, re.Pattern[str]], text: str) -> str | None:
    """The first key whose pattern is found in ``text``."""
    folded = fold(text)
    return next((key for key, pattern in patterns.items() if pattern.search(folded)), None)


_EXTENSOMETER = r"e[sx]tens[oi]met|aufnehmer|引伸计|伸び計"
RATE = _words(
    r"\b(rates?|speed|velocity)\b|(dehn|dehnungs|verformungs|scher)rate|geschwind|vitesse|velocid",
    r"velocità|\btaux de|\bta[sx]a de|snelheid|prędkość|скорост|\bhız|速度|速率|应变率|속도",
)
SAMPLING = _words(r"sampl|data|frame|frequen|abtast|acquisition|heat|cool|flow")
TEMPERATURE = _words(r"temp(?!s|o)|^t [ckf]$|температур|sıcaklık|温度|溫度|온도")
# In order: the first that fits a heading gives its role.
ROLES = {
    "other": _words(
        r"\b(max\w*|min|peak|break|yield|std|stdev|sd|error|command)\b",
        r"modul|humid|feucht|bruch|fmax|poisson|energy",
        r"transvers|lateral|\bquer|width|thick|breite|dicke|diamet|\barea\b|deviation|set ?point",
        r"cycle|zykl|ciclo|\b(index|count|frame|points?|reading|row|no|nr|id|step|segment)\b",
        r"torque|moment\b|couple|扭矩|トルク",
        r"^run$|^[xy]? ?size$",
        RATE.pattern,
        TEMPERATURE.pattern,
        r"strength|festigkeit|unnamed|最大|弾性率|模量|序号|최대",
    ),
    "time": _words(r"time|zeit|temps|tiempo|tempo|tijd|czas|время|zaman|süre|时间|時間|시간|^t$"),
    "stretch": _words(
        r"stretch|lambda|\blam\b|λ|(extension|elongation) ratio|streckung|verstreck",
        r"estiramiento|кратность|伸长比|拉伸比|伸長比|延伸比|연신비|신장비",
    ),
    "stress": _words(
        r"stress|spannung|contrainte|esfuerzo|tensão|tensione|sforzo|spanning|napręż|напряж",
        r"gerilme|gerilim|应力|應力|応力|응력|sigma|σ|τ|\btau\b|piola|cauchy|\b2?pk\b",
        r"^tensión( (nominal|real|verdadera|ingenieril))?$",
    ),
    "strain": _words(
        r"strain|dehnung|stauchung|deformaci|deformaç|deformazion|\brek\b|odkształc|деформац",
        r"gerinim|şekil değiş|应变|應變|ひずみ|歪|변형률|변형율|\beps|ε|γ|gamma|amount of shear",
        r"^shear$|scherung|伸长率|연신율|\bgreen\b|almansi|hencky|^[ln]e \d\d$",
    ),
    "force": _words(
        r"force|load(?!ing)|kraft|\blast\b|charge|fuerza|carga|força|forza|carico|kracht|belasting",
        r"\bsiła|obciąż|сила|усилие|нагрузк|kuvvet|\byük\b|力|载荷|负荷|荷重|하중|힘|^f$",
    ),
    # These mean a strain in one lab and a length in the next.
    "elongation": _words(
        r"elonga|extension|déformation|allongement|alargamiento|alongamento|allungamento",
        r"verformung|verlenging|wydłuż|удлинен|uzama|伸长|变形|伸び|신장|변형|^compression$",
    ),
    "travel": _words(
        r"displ|\bdisp\b|travel|stroke|cross ?head|posi[tczç]|deflect|distance|lvdt|weg\b|travers",
        r"verschiebung|längenänderung|déplacement|course|desplaz|desloc|spostamento|corsa",
        r"verplaatsing|przemieszcz|перемещ|\bход\b|deplasman|yer değiş|位移|行程|変位|ストローク",
        r"변위|스트로크|delta l|δl|^dl$|\bgap\b",
        _EXTENSOMETER,
    ),
}
# The travel of a button or an indenter: that of the tip itself, or of the base of its cantilever.
OF_THE_TIP = _words(
    r"indent|depth|penetrat|separation|\btss\b|\btip\b|eindring|tiefe|profondeur|profundidad",
    r"profondità|глубина|深度|深さ|깊이",
)
PIEZO = _words(r"piezo|height|z ?(sens|snsr|scan|det)|^z( pos\w*)?$|\bramp\b")
SENSOR = _words(r"measured|sens|snsr|capacitive|ga[u]?ge")
DEPTH = _words(OF_THE_TIP.pattern, PIEZO.pattern, r"^(compression|h|d|delta|δ)$|höhe|hauteur")
SPRING_CONSTANT = _words(r"^k$|(spring|force) ?constant|cantilever stiffness|federkonstante")
_TIP = r"(tip|indenter|indentor|sphere|bead|ball|punch|kugel|spitzen?)"
TRUE = _words(
    r"\btrue|cauchy|hencky|\blog|\bwahre?|vraie?|réelle|verdader|verdadeir|\breale?\b|\bver[ao]\b",
    r"\bware\b|rzeczywist|истинн|gerçek|真|진응력|진변형|진 |^le \d\d$",
)
_NOMINAL = _words(
    r"nominal|\beng|\bnom\b|techni|\bnenn|ingenier|convenzional|工程|名义|公称|공칭|условн",
    r"(\b1 ?(st)?|first) ?(piola|p ?k\b)|\bpk 1\b",
)
# In order, as the roles are. A name that fits none leaves its measure unsaid.
STRAIN_MEASURES = {
    "almansi": _words(r"almansi"),
    "green": _words(r"green|lagrang"),
    "true": TRUE,
    "strain": _NOMINAL,
}
STRESS_MEASURES = {
    "pk2": _words(
        r"(\b2 ?(nd)?|second|zweite\w*|\bii) ?(piola|p ?k\b)|(\bp ?k|kirch+off|piola) (2|ii)\b"
    ),
    "true": _words(TRUE.pattern, r"^kirch+off"),
    "nominal": _words(_NOMINAL.pattern, r"lagrang"),
}
# Engineers write these for nominal stress, and those in mechanics for Cauchy's or Piola's second.
STRESS_SYMBOL = _words(r"sigma|σ|^(stress )?[st] ?([\d ]*|[xyz]{1,2})$|^stress s\b")
NORMAL_STRESS = _words(r"normal ?(stress|spannung)|contrainte normale|法向应力|法線応力")
SHEAR = _words(
    r"shear|gamma|γ|τ|\btau\b|scher|schub|cisaill|cizall|cortante|taglio|сдвиг|剪|せん断|전단"
)
ON_THE_PIECE = _words(_EXTENSOMETER, r"video|optic|laser|\bdic\b|marker|\bave\b|clip|ga[u]?ge")
UNIT_WORD = _words(r"\bunits?\b|einheit|unité|unidad|unità|eenheid|jednostk|единиц|单位|単位|단위")
COMPRESSION = _words(
    r"compres|\bdruck|stauch|ściska|сжат|basma|sıkıştırma|压缩|壓縮|圧縮|압축|\bdruk"
)
TENSION = _words(
    r"tensile|\btension\b(?! mpa)|\bzug|traction|tracción|tração|trazione|\btrek|rozciąg|растяж",
    r"çekme|拉伸|引張|인장",
)
TEST_NAMES = {
    "equibiaxial": _words(r"equi ?bi|äqui ?bi|equal biax|等双轴|等二軸"),
    "pure_shear": _words(r"pure ?shear|planar|reine scherung|cisaillement pur|纯剪|純せん断"),
    "simple_shear": _words(
        r"simple ?shear|einfache scherung|cisaillement simple|简单剪|単純せん断"
    ),
    "uniaxial": _words(r"uni ?axial|einachsig|одноосн|单轴|一軸|単軸"),
    "biaxial": _words(r"(?<!equi )(?<!equal )\bbi ?axial|zweiachsig"),
    "volumetric": _words(r"volumetric (test|data)|^volumetric$"),
}
TEST_COLUMN = _words(r"^(experiment|test|mode|test type|versuch|essai|ensayo)$")
_NUMBERED = r"( ?(id|no|nr|n|name|number|nummer|numéro|号|番号|编号))?$"
_SPECIMEN = (
    r"(specimen|sample|proben?|prüfkörper|éprouvette|échantillon|probeta|muestra|amostra|provino"
    r"|campione|próbka|образец|numune|试样|试件|样品|試験片|試料|시편)"
)
SPECIMEN_COLUMN = _words(f"^{_SPECIMEN}{_NUMBERED}")
RUN_COLUMN = _words(f"^run{_NUMBERED}")
# These may also number the rows or the phases of one run, so the numbers must bear them out.
ID_COLUMN = _words(
    r"^(id|name|label|test|experiment|trial|replicate|curve|series|protocol"
    r"|dataset|file|versuchs?|prüfung|messung|kurve|serie|protokoll|essai|courbe|ensayo|ensaio|prova"
    rf"|опыт|试验|試験){_NUMBERED}"
)
# What may make another material of a run, besides its temperature.
CONDITION_COLUMN = _words(
    r"^(material[ei]?|compound|formulation|grade|batch|lot|condition|treatment|age?ing|werkstoff"
    rf"|mischung|zustand|matériau|mélange|compuesto|mescola|материал|材料|재료){_NUMBERED}"
)
PHASE_COLUMN = _words(r"cycl|zykl|ciclo|цикл|循环|サイクル|step|segment|stage|phase|schritt|block")
RESULTS_SHEET = _words(
    r"result|summary|statisti|parameter|dimension|geometr|ergebnis|übersicht|résultat|risultat",
    r"wynik|результат|sonuç|结果|結果|결과",
)
SLOPE = _words(
    r"secant|sekant|tangent|young|storage|loss|elastic|\be modul|chord|shear|flex|compres"
)
MODULUS = _words(r"modul|spannungswert|\b[ms] \d\d+\b|定伸|モジュラス|모듈러스|модуль")
SUMMARY = _words(
    r"^(grand |sub)?(total|sum|summe|gesamt|mean|average|avg|median|mittelwert|moyenne|max|min"
    r"|maximum|minimum|std|stdev|sd|平均|合计|合計)\b"
)
SIZES = {
    "other": _words(r"final|after|\bnach\b|break|bruch|under|change|rate|speed|änderung|total"),
    "other part": _words(r"(platen|anvil) diamet|cantilever"),
    "tip radius": _words(rf"({_TIP}|probe) ?radius|^radius( of (the )?{_TIP})?$"),
    "tip diameter": _words(rf"{_TIP} ?(diamet|durchmesser)|diameter of (the )?{_TIP}"),
    "area": _words(
        r"\barea\b|cross section|querschnitt|fläche|^section|sección|sezione|площадь|面积|面積|면적"
    ),
    "width": _words(
        r"width|breite|largeur|ancho|larghezza|largura|breedte|szerokość|ширина|genişlik|宽|幅|폭"
    ),
    "thickness": _words(
        r"thickness|dicke|épaisseur|espesor|spessore|espessura|dikte|grubość|толщина|kalınlık",
        r"厚|두께",
    ),
    "diameter": _words(r"diamet|durchmesser|średnica|диаметр|\bçap|直径|직경"),
    "gauge length": _words(r"ga[u]?ge length|messlänge|\bl 0\b|标距|標点|표점"),
    "length": _words(
        r"length|height|grip (sep|dist)|länge|höhe|longueur|hauteur|longitud|altura|lunghezza",
        r"altezza|comprimento|lengte|długość|длина|высота|uzunluk|长度|高度|長さ|高さ|길이|높이",
    ),
}
