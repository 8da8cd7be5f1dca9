"""All that is true only of Rio de Janeiro. A home is Rio's if its stops lie there."""

from datetime import timedelta

ZONE = "America/Sao_Paulo"
FEED_URL = "https://its.mobilidade.rio/v1/geolocalizacao/veiculos"
STOPS_URL = "https://dados.mobilidade.rio/gtfs/schedule"
CREDIT = (
    "Secretaria Municipal de Transportes - SMTR, Prefeitura da Cidade do Rio de Janeiro - PCRJ "
    "(CC BY 4.0)"
)
PROVIDERS = ("conecta", "maxtrack", "sonda", "zirix")
# The feed keeps the rows of the BRT's provider this long, and says ok afterwards.
BRT_PROVIDER = "sonda"
BRT_HISTORY = timedelta(minutes=15)
OFF_DUTY_LINES = (
    *("GARAGEM", "RESERVADO", "ESPECIAL", "TREINO", "VISTORIA", "MANUTENCAO"),
    *("FORA DE OP", "0", "000"),
)


def holds(lat: float, lon: float) -> bool:
    """Say whether a city's median stop lies in Rio, and not across the bay or in the Baixada."""
    return -23.1 < lat < -22.8 and -43.8 < lon < -43.15


def off_duty_lines(setting: tuple[str, ...], lat: float, lon: float) -> tuple[str, ...]:
    """Return the labels that hold at a place. Elsewhere, 0 is by default a line like any other."""
    if setting != OFF_DUTY_LINES or holds(lat, lon):
        return setting
    return tuple(label for label in setting if not label.isdecimal())
