"""Which parts of a graph its results depend on. No code is written for the others."""

from collections.abc import Sequence

from oscred._compiler.kernel._graph import Branch, Buffer, Graph, Loop, Scalar, Scope, Store


def needed_in(graph: Graph) -> set[object]:
    """Numbers, statements and buffers."""
    needs: dict[object, Sequence[object]] = {}
    stores: dict[Buffer, list[Store]] = {}

    def note(scope: Scope, around: list[Loop | Branch]) -> None:
        for statement in scope.statements:
            if isinstance(statement, Store):
                stores.setdefault(statement.buffer, []).append(statement)
                needs[statement] = [statement.index, statement.value, statement.condition, *around]
            elif not isinstance(statement, Scalar):
                needs[statement] = [statement.condition]
                for k, result in enumerate(statement.results):
                    sources = [statement, statement.starts[k], statement.updates[k]]
                    if isinstance(statement, Loop):
                        needs[statement.carries[k]], sources = sources, [statement.carries[k]]
                    needs[result] = sources
                note(statement.scope, [*around, statement])

    note(graph.setup, [])
    note(graph.point, [])
    # Walk back from the results, through all that each thing needs.
    pending: list[object] = [buffer for buffer in stores if buffer.kind == "result"]
    needed: set[object] = set()
    while pending:
        if (thing := pending.pop()) not in needed:
            needed.add(thing)
            pending += needs.get(thing, ())
            if isinstance(thing, Buffer):
                pending += stores.get(thing, ())
            elif isinstance(thing, Scalar):
                pending += [*thing.args, thing.detail[0]] if thing.op == "load" else thing.args
    return needed
