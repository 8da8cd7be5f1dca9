"""The routes under /sinkdrift/. Airflow does not guard a plugin's routes, so these do."""

from airflow.api_fastapi.core_api.security import get_user
from fastapi import Depends, FastAPI, HTTPException, Request
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import FileResponse, HTMLResponse, PlainTextResponse

from pipeline import days
from pipeline.errors import SinkdriftError
from pipeline.reports import glance, site
from pipeline.warehouse.home import Home

app = FastAPI(dependencies=[Depends(get_user)], openapi_url=None)
app.add_middleware(GZipMiddleware, compresslevel=1)


@app.exception_handler(SinkdriftError)
def explain(request: Request, error: SinkdriftError) -> PlainTextResponse:
    return PlainTextResponse(str(error), status_code=500)


def _live(page: str) -> HTMLResponse:
    return HTMLResponse(page, headers={"cache-control": "no-store"})


@app.get("/")
def at_a_glance() -> HTMLResponse:
    return _live(glance.page(Home.open(), days.now()))


@app.get("/alerts")
def past_alerts() -> HTMLResponse:
    return _live(glance.past_alerts(Home.open(), days.now()))


@app.get("/buses")
def buses() -> HTMLResponse:
    return _live(glance.buses(Home.open()))


@app.get("/runbook")
def runbook() -> HTMLResponse:
    return _live(glance.runbook(Home.open()))


@app.get("/reports/{name:path}")
def report(name: str) -> FileResponse:
    path = site.up_to_date(Home.open(), name or "index.html")
    if path is None:
        raise HTTPException(404, "There is no such report. `sinkdrift report DATE` writes a day's.")
    return FileResponse(path, headers={"cache-control": "private, no-cache"})
