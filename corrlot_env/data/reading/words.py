"""The words that headers, totals and months go by, in lower case and without accents."""

import re
import unicodedata
from functools import lru_cache

QUANTITY = """demand quantity qty units unit pcs pieces volume absatz menge nachfrage stuck anzahl
bedarf demande quantite unites demanda cantidad unidades domanda quantita quantidade aantal vraag afzet
antal ilosc спрос количество 销量 数量 需求 販売数 需要"""
DEMAND = f"""{QUANTITY} sales sale sold verkauf verkaufe ventes vente ventas vendite vendas verkoop
forsaljning salg myynti sprzedaz продажи"""
IDENTIFIER = """id no nr num number code ref index line transaction receipt invoice ticket bill basket
customer beleg bon rechnung kunde"""
PLACE = """store shop branch warehouse location site depot outlet region plant dc channel filiale lager
standort magasin tienda negozio loja"""
OTHER = "stock inventory promo promotion discount holiday temperature returns budget amount"
_GLUE = "order ordered shipped name each net gross weekly monthly daily of per key"
MONEY = """price revenue turnover profit margin tax cost value eur usd gbp preis umsatz prix precio
prezzo preco prijs total cumulative ytd"""
YEAR = "year yr jahr annee an ano anno jaar ar rok vuosi год 年"
MONTH = "month monat mois mes mese maand manad maned miesiac kuukausi месяц 月"
WEEK = "week wk woche kw kalenderwoche semaine semana settimana vecka uge tydzien неделя 周 週"
QUARTER = "quarter qtr quartal trimestre kwartaal kvartal квартал"
DAY = "day tag jour dia giorno dag день 日"
DATE = f"""{YEAR} {MONTH} {WEEK} {QUARTER} {DAY} date period t time timestamp ds datum periode zeitraum
fecha periodo data okres дата период 日期 日付"""
ITEM = """item sku stockcode upc ean gtin product article part material artikel artikelnummer produkt
produit producto articulo articolo prodotto produto товар артикул 商品 产品"""
MADE = "made origin vintage issued created snapshot target horizon erstellt ziel faite emise hecho"
FORECAST = "forecast prediction prognose vorhersage prevision pronostico previsione previsao voorspelling прогноз"
ACTUAL = "actual actuals realised realized observed ist istwert istmenge reel reelle real effettivo werkelijk факт"
TOTAL = """total totals subtotal sum average mean summe gesamt gesamtsumme gesamtergebnis ergebnis insgesamt
totaux somme suma totale totaal soma summa razem yhteensa итого всего 合计 总计 合計"""
DOCUMENT = """order transaction receipt invoice ticket bill basket beleg bon rechnung auftrag bestellung commande
facture pedido factura ordine fattura заказ чек 订单"""
DESCRIPTION = """description desc name title bezeichnung beschreibung benennung libelle designation descripcion nombre
descrizione descricao omschrijving benamning nazwa наименование описание 名称 描述 品名"""
SUPPLIER = """supplier vendor lieferant fournisseur proveedor fornitore fornecedor leverancier leverantor dostawca
поставщик 供应商 仕入先"""
DUE = """due eta expected arrival delivery promised liefertermin lieferdatum termin fallig livraison echeance entrega
consegna leverdatum levering dostawa срок поставка 到货 納期"""
STATUS = "status state etat statut estado stato"
KIND = f"{STATUS} type kind typ tipo art version scenario measure"
CUSTOMER = "customer customers client buyer user account kunde cliente klant klient клиент 客户 顧客"
REMARK = (
    "note notes comment comments remark remarks memo text bemerkung kommentar commentaire comentario примечание 备注"
)
PAYMENT = "payment pay paid tender currency discount vat zahlung zahlungsart wahrung rabatt paiement devise pago moneda"
CONVERSION = """conversion conv factor multiplier umrechnung umrechnungsfaktor faktor facteur fattore conversione fator
omrekenfactor przelicznik коэффициент 换算 換算"""
# What a cell may say of its row.
CANCELLED = """cancelled canceled cancel void voided reversed rejected declined draft quotation storniert storno
abgelehnt entwurf angebot annule annulee devis anulado anulada cancelado cancelada annullato annullata geannuleerd
makulerad anulowane отменен отмена 取消 已取消 キャンセル"""
RECEIVED = """receipt receipts received purchase purchases inbound transfer adjustment scrap stocktake wareneingang
zugang eingang einkauf umlagerung inventur reception entree achat entrada compra recepcion carico acquisto ontvangst
inkoop inleverans przyjecie приход поступление 入库 入庫"""
ISSUED = """issue issues issued sale sales sold shipment outbound consumption usage warenausgang abgang ausgang verkauf
entnahme verbrauch sortie vente salida venta scarico vendita uitgifte verkoop uttag wydanie расход продажа 出库 出庫"""
SUPPLIED = """invoice invoiced order ordered shipped delivered complete completed fulfilled unfulfilled done closed paid
billed posted confirmed approved accepted open pending processing new active ok success successful locked normal regular
rechnung auftrag geliefert versendet abgeschlossen offen facture livre livree factura entregado enviado fattura"""
CREDITED = """creditnote creditmemo creditnota refund refunds return returns gutschrift retoure ruckgabe avoir retour
abono devolucion notadecredito notadicredito reso devolucao zwrot возврат 退货 返品"""
GIVEN_BACK = "refunded returned erstattet retourniert rembourse reembolsado devuelto rimborsato"
PLANNED = f"{FORECAST} plan planned budget target stock inventory onhand bestand lagerbestand"
NOT = "not nicht non no"
PARTLY = "partial partially partly part teilweise teilgeliefert partiel partiellement parcial parcialmente parziale"
NO = "0 no n false f nein falsch non faux falso nee nej nie нет 否 none regular normal"
YES = "1 yes y x true t ja j wahr oui vrai si sim verdadero vero tak да 是"
# What a column may say of a period.
PROMOTED = """promo promos promotion promotions campaign aktion werbung promocion oferta promozione promocao actie
kampanj promocja акция 促销"""
CLOSED = "closed closure geschlossen ferme fermeture cerrado chiuso fechado gesloten stangt zamkniete закрыт 闭店 休業"
OPEN = "open geoffnet offen ouvert abierto aperto aberto"
SOLD_OUT = """stockout stockouts outofstock oos soldout ausverkauft fehlbestand nichtlieferbar rupture agotado sinstock
esaurito esgotado uitverkocht 缺货 欠品"""
AVAILABLE = """instock available availability stock inventory onhand lieferbar verfugbar bestand lagerbestand disponible
enstock disponibile disponivel voorraad наличие остаток 库存 在庫"""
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
    """Returns whether any word of `text` is in `vocabulary`."""
    return not set(split(text)).isdisjoint(vocabulary.split())


def letters(text: str) -> str:
    """Returns the text folded, with nothing between its words."""
    return re.sub(r"[\W_]", "", fold(text))


def is_only(text: str, vocabulary: str) -> bool:
    """Returns whether `text` says that and no more: "Item no." names an item column, and "Item 7" an item."""
    allowed = f"{vocabulary} {_GLUE} id no nr number code grand".split()
    return has(text, vocabulary) and set(split(text)) <= set(allowed) and not re.search(r"\d", text)


def is_about(header: str, vocabulary: str) -> bool:
    """Returns whether a column holds what `vocabulary` names. "Store" does name a place, but "Store returns" does
    not."""
    qualifiers = f"{PLACE} {DATE} {CUSTOMER} {ITEM} {SUPPLIER} total amount line row stock inventory".split()
    return is_only(header, vocabulary) or any(
        word not in qualifiers and has(word, vocabulary) for word in split(header)
    )


@lru_cache(maxsize=2**14)
def split(text: str) -> tuple[str, ...]:
    """Returns the text's words, folded."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    words = [part for word in re.findall(r"[^\W\d_]+", fold(spaced)) for part in _split(word) or (word,)]
    return ("stockcode",) if words == ["stock", "code"] else tuple(words)


_KNOWN = frozenset(
    f"{DEMAND} {MONEY} {DATE} {ITEM} {MADE} {FORECAST} {ACTUAL} {TOTAL} {IDENTIFIER} {PLACE} {OTHER} {_GLUE}".split()
)


def _split(word: str) -> tuple[str, ...]:
    """Splits a word such as QUANTITYORDERED into known words. Returns nothing if that cannot be done."""
    if word in _KNOWN:
        return (word,)
    for length in range(len(word) - 2, 2, -1) if len(word) < 40 else ():
        rest = word[length:]
        if word[:length] in _KNOWN and (len(rest) > 2 or rest in ("id", "no", "nr")) and (parts := _split(rest)):
            return word[:length], *parts
    return ()
