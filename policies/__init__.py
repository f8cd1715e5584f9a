"""Policies: objects with `act(obs)`. `__init__.pyi` lists them; each is imported on first use."""

import lazy_loader

from corrlot_env.retired import retire

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

retire(
    __name__,
    gone="""
        coverage memo dp.known_demand dp.reduction dp.stage dp.grid.pipeline_solution dp.grid.pipeline_table
        dp.finite dp.finite.pipeline dp.finite.pipeline_kernels dp.finite.position dp.finite.too_large
        dp.sampled dp.sampled.kernels dp.sampled.solution dp.sampled.table
        dp.counts dp.counts.base dp.counts.pipeline dp.counts.pipeline_kernels dp.counts.position dp.counts.too_large
        dp.fitted.sheet dp.enumerated dp.enumerated.reach dp.enumerated.solution
        dp.limited dp.limited.shelf_layout dp.limited.shelves dp.limited.solution dp.limited.two_suppliers
        dp.planes dp.planes.bound dp.planes.kernels dp.planes.stages
    """,
    moved={
        "agent": {"AgentPolicy": __name__},
        "base_stock": {"BaseStock": __name__},
        "capped_base_stock": {"CappedBaseStock": __name__},
        "dp.policies": {"SDP": __name__, "ApproximateDP": __name__},
    },
)
