"""What both flows are made from."""

from collections.abc import Callable
from functools import partial
from typing import Any

from prefect import Flow
from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext


class PlainFlow(Flow[..., None]):
    """A flow whose parameters are JSON already. Prefect would import FastAPI to encode them."""

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return dict(parameters)


def plain_flow(name: str, **options: Any) -> Callable[[Callable[..., None]], PlainFlow]:
    return partial(PlainFlow, name=name, persist_result=False, **options)


def this_run() -> FlowRun:
    context = FlowRunContext.get()
    assert context and context.flow_run
    return context.flow_run
