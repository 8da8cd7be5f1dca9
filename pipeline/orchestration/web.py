"""The routes under /sinkdrift/. Airflow does not guard a plugin's routes, so these do."""

from urllib.parse import urlencode

from airflow.api_fastapi.core_api.security import get_user
from fastapi import Depends, FastAPI, HTTPException, Request
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse, PlainTextResponse, Response

from pipeline import days
from pipeline.errors import SinkdriftError
from pipeline.orchestration.plugin import BASE_PATH
from pipeline.reports import glance, manual, pages, site
from pipeline.warehouse.home import Home

app = FastAPI(dependencies=[Depends(get_user)], openapi_url=None)
app.add_middleware(GZipMiddleware, compresslevel=1)


@app.exception_handler(SinkdriftError)
def explain(request: Request, error: SinkdriftError) -> PlainTextResponse:
    """Show an error that users can meet as plain text, in place of a traceback."""
    return PlainTextResponse(str(error), status_code=500)


@app.exception_handler(HTTPException)
def refuse(request: Request, error: HTTPException) -> Response:
    """Show a logged-out browser the way to the login. A program still gets JSON."""
    is_browser = "text/html" in request.headers.get("accept", "")
    if is_browser and error.status_code in (401, 403):
        query = urlencode({"next": request.url.path})
        return _live(pages.logged_out(f"{BASE_PATH}/api/v2/auth/login?{query}"), error.status_code)
    if is_browser:
        return PlainTextResponse(error.detail, error.status_code)
    return JSONResponse({"detail": error.detail}, error.status_code, error.headers)


def _live(page: str | None, status: int = 200) -> HTMLResponse:
    """Return a page that no browser keeps, so that Back does not show it after a logout."""
    if page is None:
        raise HTTPException(404, "There is no such page.")
    return HTMLResponse(page, status, headers={"cache-control": "no-store"})


@app.get("/")
def at_a_glance() -> HTMLResponse:
    """Serve the first page."""
    return _live(glance.page(Home.open(), days.now()))


@app.get("/alerts")
def past_alerts() -> HTMLResponse:
    """Serve the list of problems that have ended."""
    return _live(glance.past_alerts(Home.open(), days.now()))


@app.get("/buses")
def buses() -> HTMLResponse:
    """Serve the list of buses that are flagged or have not been seen."""
    return _live(glance.buses(Home.open()))


@app.get("/runbook")
def runbook() -> HTMLResponse:
    """Serve the runbook."""
    return _live(manual.page(Home.open(), "runbook", root="./"))


@app.get("/manual/{name}")
def manual_page(name: str) -> HTMLResponse:
    """Serve a page of the manual."""
    return _live(manual.page(Home.open(), name, root="../"))


@app.get("/reports/{name:path}")
def report(name: str) -> Response:
    """Serve a report, after writing it again if it is out of date."""
    path = site.up_to_date(Home.open(), name or "index.html")
    if path is None:
        raise HTTPException(404, "There is no such report. A day gets its report when it is run.")
    if path.suffix == ".html":
        return _live(pages.as_served(path.read_text(encoding="utf-8")))
    return FileResponse(path, headers={"cache-control": "private, no-cache"})
