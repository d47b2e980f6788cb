"""What the page can ask for. Each route hands the request to the desk or to a view."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, Field, FiniteFloat
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import (
    FileResponse,
    HTMLResponse,
    JSONResponse,
    PlainTextResponse,
    Response,
)
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from pipelines import settings
from pipelines.errors import FestpunktError, text_for
from pipelines.graph.deciding.desk import Desk, Proposal
from pipelines.graph.deciding.drafts import Signer
from pipelines.publish.export import export
from pipelines.publish.review import scans
from pipelines.publish.review.atlas import Bounds
from pipelines.publish.review.matters import Filter
from pipelines.publish.review.views import RunViews, html
from pipelines.review.runner import Runner
from schemas.base import Strict
from schemas.identity import PointId
from schemas.message import Language, Message, render, term

_Model = TypeVar("_Model", bound=BaseModel)


class _Query(NamedTuple):
    """`values` are those of the address, or of the JSON that was posted."""

    language: Language
    values: Mapping[str, Any]

    def __call__(self, key: str) -> str:
        return str(self.values.get(key, ""))

    def as_a(self, model: type[_Model]) -> _Model:
        return settings.validate(model, self.values, term("review", "request"))


class _Window(Strict):
    west: FiniteFloat
    south: FiniteFloat
    east: FiniteFloat
    north: FiniteFloat
    pixel_m: FiniteFloat = Field(gt=0)


class _Download(Strict):
    name: str = Field(pattern=r"^[a-z_]+\.[a-z]+$")
    district: str = ""


class PageRoutes:
    def __init__(self, desk: Desk) -> None:
        self._desk, self._runner = desk, Runner(desk.folder)
        self._latest: RunViews | None = None

    def all(self) -> list[BaseRoute]:
        reading = (
            *(self.overview, self.findings, self.finding, self.decisions, self.changes),
            *(self.extent, self.map, self.search, self.point, self.parcel),
            *(self.scan, self.download, self.progress),
        )
        posted = (self.preview, self.decide, self.withdraw, self.run)
        return [
            self._route("/", self.index, "GET"),
            *(self._route(f"/{own.__name__}", own, "GET") for own in reading),
            *(self._route(f"/{own.__name__}", own, "POST") for own in posted),
            Mount("/static", StaticFiles(packages=[("pipelines.review", "static")])),
        ]

    def _route(self, path: str, answer: Callable[[_Query], Response], method: str) -> Route:
        async def endpoint(request: Request) -> Response:
            values = dict(request.query_params)
            chosen = values.pop("language", self._desk.archive.job.language)
            language: Language = "de" if chosen == "de" else "en"
            try:
                query = _Query(language, await _posted(request) if method == "POST" else values)
                return await run_in_threadpool(answer, query)
            except Exception as error:
                status = 400 if isinstance(error, FestpunktError) else 500
                return PlainTextResponse(render(text_for(error), language), status)

        return Route(path, endpoint, methods=[method])

    @contextmanager
    def _views(self) -> Iterator[RunViews]:
        with self._desk.latest() as records:
            if self._latest is None or self._latest.records is not records:
                self._latest = RunViews(records, self._desk.folder)
            yield self._latest

    def index(self, query: _Query) -> Response:
        title = self._desk.archive.job.title or self._desk.folder.resolve().name
        return HTMLResponse(html("index", query.language, title=title, has_run=self._desk.has_run))

    def overview(self, query: _Query) -> Response:
        with self._views() as views:
            return HTMLResponse(views.overview(query.language, self._desk.recorded(views.records)))

    def findings(self, query: _Query) -> Response:
        with self._views() as views:
            recorded = self._desk.recorded(views.records)
            return HTMLResponse(views.findings(query.language, recorded, query.as_a(Filter)))

    def finding(self, query: _Query) -> Response:
        with self._views() as views:
            recorded = self._desk.recorded(views.records)
            return HTMLResponse(views.finding(query.language, recorded, query("id")))

    def decisions(self, query: _Query) -> Response:
        with self._views() as views:
            return HTMLResponse(views.decisions(query.language, self._desk.recorded(views.records)))

    def changes(self, query: _Query) -> Response:
        with self._views() as views:
            return HTMLResponse(views.changes(query.language))

    def extent(self, query: _Query) -> Response:
        with self._views() as views:
            return JSONResponse(views.atlas.extent())

    def map(self, query: _Query) -> Response:
        window = query.as_a(_Window)
        bounds = Bounds(window.west, window.south, window.east, window.north)
        with self._views() as views:
            return JSONResponse(views.atlas.view(bounds, window.pixel_m))

    def search(self, query: _Query) -> Response:
        with self._views() as views:
            return HTMLResponse(views.hits(query.language, query("name").strip()))

    def point(self, query: _Query) -> Response:
        point = PointId(query("district"), query("section"), query("point"))
        with self._views() as views:
            return HTMLResponse(views.point(query.language, point))

    def parcel(self, query: _Query) -> Response:
        with self._views() as views:
            return HTMLResponse(views.parcel(query.language, query("parcel_id")))

    def scan(self, query: _Query) -> Response:
        with self._desk.latest() as records:
            is_source = query("file") in records.run.manifest.inputs
        found = scans.scans_of(self._desk.folder, query("file")) if is_source else {}
        if not (path := found.get(query("name"))):
            raise FestpunktError(Message("review_gone"))
        return Response(scans.for_browsers(path), media_type=scans.MEDIA_TYPES[path.suffix.lower()])

    def download(self, query: _Query) -> Response:
        wanted, archive = query.as_a(_Download), self._desk.archive
        with self._views() as views:
            if views.count_waiting(self._desk.recorded(views.records)):
                raise FestpunktError(Message("review_run_before_download"))
            run = views.records.run.manifest
        if changed := [
            name for name in archive.changed_since(run) if name != archive.job.decisions
        ]:
            raise FestpunktError(Message("run_out_of_date", files=changed[:5]))
        folder = tempfile.TemporaryDirectory(prefix="festpunkt-", ignore_cleanup_errors=True)
        path, district = Path(folder.name, wanted.name), wanted.district or None
        german = query.language == "de"
        export(archive.store, run, path, district=district, language=query.language, german=german)
        return FileResponse(path, filename=path.name, background=BackgroundTask(folder.cleanup))

    def preview(self, query: _Query) -> Response:
        trial = self._desk.preview(query.as_a(Proposal))
        with self._views() as views:
            return HTMLResponse(views.effect(query.language, trial))

    def decide(self, query: _Query) -> Response:
        return JSONResponse([own.decision_id for own in self._desk.decide(query.as_a(Proposal))])

    def withdraw(self, query: _Query) -> Response:
        self._desk.withdraw(query("id"), Signer(query("name"), query("reason")))
        return JSONResponse(None)

    def run(self, query: _Query) -> Response:
        self._runner.start()
        return self.progress(query)

    def progress(self, query: _Query) -> Response:
        runner = self._runner
        is_running, headway = runner.is_running, runner.headway
        stage = term("stage", headway.work) if headway else term("review", "starting")
        return JSONResponse(
            {
                "running": is_running,
                "stage": render(stage, query.language),
                "done": headway and headway.done,
                "total": headway and headway.total,
                "problem": render(runner.problem, query.language),
            }
        )


async def _posted(request: Request) -> dict[str, Any]:
    """A plain form of another page cannot send this type, which is one more lock on the door."""
    if request.headers.get("content-type") == "application/json":
        with suppress(ValueError):
            if isinstance(values := await request.json(), dict):
                return values
    raise FestpunktError(Message("review_not_json"))
