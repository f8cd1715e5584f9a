"""The words that headers, totals and months go by, in lower case and without accents."""

import re
import unicodedata

DEMAND = """demand sales sale sold quantity qty units unit volume absatz menge nachfrage verkauf verkaufe stuck anzahl
bedarf ventes vente demande quantite unites ventas demanda cantidad unidades vendite domanda quantita vendas quantidade
verkoop aantal vraag afzet forsaljning antal salg myynti sprzedaz ilosc
продажи спрос количество 销量 数量 需求 販売数 需要"""
MONEY = "price revenue cost value eur usd gbp preis umsatz prix precio prezzo preco prijs total cumulative ytd"
YEAR = "year yr jahr annee an ano anno jaar ar rok vuosi год 年"
MONTH = "month monat mois mes mese maand manad maned miesiac kuukausi месяц 月"
WEEK = "week wk woche kw kalenderwoche semaine semana settimana vecka uge tydzien неделя 周 週"
QUARTER = "quarter qtr quartal trimestre kwartaal kvartal квартал"
DAY = "day tag jour dia giorno dag день 日"
DATE = f"""{YEAR} {MONTH} {WEEK} {QUARTER} {DAY} date period t time timestamp ds datum periode zeitraum fecha periodo
data okres дата период 日期 日付"""
ITEM = """item sku product article part material artikel artikelnummer produkt produit producto articulo articolo
prodotto produto товар артикул 商品 产品"""
MADE = "made origin vintage issued created snapshot target horizon erstellt ziel faite emise hecho"
FORECAST = "forecast prediction prognose vorhersage prevision pronostico previsione previsao voorspelling прогноз"
ACTUAL = "actual actuals realised realized observed ist istwert istmenge reel reelle real effettivo werkelijk факт"
TOTAL = """total totals subtotal sum average mean summe gesamt gesamtsumme gesamtergebnis ergebnis insgesamt
totaux somme suma totale totaal soma summa razem yhteensa итого всего 合计 总计 合計"""
WEEKDAYS = """mon tue tues wed thu thur thurs fri sat sun
monday tuesday wednesday thursday friday saturday sunday
mo di mi do fr sa so montag dienstag mittwoch donnerstag freitag samstag sonntag
lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves viernes sabado domingo"""
_MONTHS = (
    "january januar janvier enero gennaio janeiro januari janner январь января",
    "february februar fevrier febrero febbraio fevereiro februari февраль февраля",
    "march marz maerz mrz mars marzo marco maart mrt marts март марта",
    "april avril abril aprile апрель апреля",
    "may mai mayo maggio maio mei maj май мая",
    "june juni juin junio giugno junho июнь июня",
    "july juli juillet julio luglio julho июль июля",
    "august aout agosto augustus augusti август августа",
    "september septembre septiembre settembre setembro сентябрь сентября",
    "october oktober octobre octubre ottobre outubro октябрь октября",
    "november novembre noviembre novembro ноябрь ноября",
    "december dezember decembre diciembre dicembre dezembro desember декабрь декабря",
)
# Any start of a name, from three letters on, except "jui", which French gives to two months.
MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(_MONTHS, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}


def fold(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(char for char in letters if not unicodedata.combining(char)).strip()


def has(text: str, vocabulary: str) -> bool:
    """Whether any word of `text` is in `vocabulary`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return not set(re.findall(r"[^\W\d_]+", fold(spaced))).isdisjoint(vocabulary.split())
