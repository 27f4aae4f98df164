"""The report's charts, in the JSON that plotly.js draws. Plotly's Python classes would take longer than all the rest."""

from html import escape
from typing import Any

import pandas as pd
from plotly.colors import make_colorscale, sequential

COLOURS = ["#1f6f5c", "#d9822b", "#4a6fb5", "#b5476b", "#7a5ea8"]
Figure = dict[str, Any]


def _text(values: Any) -> list[str]:
    """Plotly reads some HTML in labels, so users' text is escaped for it too."""
    return [escape(str(value), quote=False) for value in values]


def _figure(traces: list[dict[str, Any]], height: int = 340, **layout: Any) -> Figure:
    common = {
        "height": height,
        "colorway": COLOURS,
        "font": {"family": "system-ui, sans-serif", "size": 12},
        "margin": {"l": 55, "r": 10, "t": 35, "b": 45},
        "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
    }
    return {"data": traces, "layout": common | layout}


def _axis(title: str = "", **settings: Any) -> dict[str, Any]:
    return {"automargin": True, **settings} | ({"title": {"text": title}} if title else {})


def _errors(middle: pd.Series, low: pd.Series, high: pd.Series) -> dict[str, Any]:
    return {"array": (high - middle).tolist(), "arrayminus": (middle - low).tolist(), "thickness": 1, "width": 2}


def co_purchase(curve: pd.DataFrame) -> Figure:
    curve = curve[curve.pairs >= min(20, curve.pairs.max())]
    line = {"type": "scatter", "x": curve.complementarity.tolist(), "y": curve.rate.tolist(), "mode": "lines+markers"}
    return _figure([line], xaxis=_axis("Complementarity"), yaxis=_axis("Together in 1,000 baskets"))


def heatmap(cells: pd.DataFrame) -> Figure:
    aisles = _text(cells.aisle.unique())
    grid = {
        "type": "heatmap",
        "z": cells.chance.to_numpy().reshape(len(aisles), -1).tolist(),
        "x": aisles,
        "y": aisles,
        "colorscale": make_colorscale(sequential.Greens),
        "hovertemplate": "%{y} + %{x}: %{z:.2%}<extra></extra>",
        "colorbar": {"tickformat": ".1%", "thickness": 12},
    }
    every_aisle = _axis(type="category", dtick=1, tickfont={"size": 10})
    xaxis, yaxis = every_aisle | {"tickangle": -60}, every_aisle | {"autorange": "reversed"}
    return _figure([grid], 220 + 14 * len(aisles), xaxis=xaxis, yaxis=yaxis)


def slopes(effects: pd.DataFrame) -> Figure:
    """A panel for each term, side by side."""
    terms = [term for term in ("affinity", "complementarity", "substitutability") if term in set(effects.term)]
    order = effects[effects.term == terms[0]].sort_values("estimate").aisle
    traces, titles, axes = [], [], {"yaxis": _axis(type="category", dtick=1)}
    for panel, term in zip(("", "2", "3"), terms, strict=False):
        rows = effects[effects.term == term].set_index("aisle").loc[order]
        errors = _errors(rows.estimate, rows.low, rows.high)
        dots = {"type": "scatter", "mode": "markers", "name": "", "x": rows.estimate.tolist(), "y": _text(order)}
        traces.append(dots | {"error_x": errors, "xaxis": f"x{panel}"})
        above = {"xref": f"x{panel} domain", "x": 0.5, "yref": "paper", "y": 1, "yanchor": "bottom"}
        titles.append(above | {"text": term.capitalize(), "font": {"size": 11}, "showarrow": False})
        axes[f"xaxis{panel}"] = _axis()
    grid = {"rows": 1, "columns": len(terms), "pattern": "coupled", "xgap": 0.2}
    return _figure(traces, 110 + 20 * len(order), grid=grid, annotations=titles, showlegend=False, **axes)


def quintiles(rows: pd.DataFrame) -> Figure:
    lines = [
        {
            "type": "scatter",
            "name": str(score).capitalize(),
            "x": part.quintile.tolist(),
            "y": part.cart_rate.tolist(),
            "error_y": _errors(part.cart_rate, part.cart_rate_low, part.cart_rate_high),
        }
        for score, part in rows.groupby("score")
    ]
    xaxis = _axis("Fifth of the score, lowest to highest", dtick=1)
    return _figure(lines, xaxis=xaxis, yaxis=_axis("Added to cart", tickformat=".1%", rangemode="tozero"))


def timings(seconds: dict[str, float]) -> Figure:
    bars = {"type": "bar", "x": list(seconds.values()), "y": list(seconds), "orientation": "h"}
    return _figure([bars], 90 + 19 * len(seconds), xaxis=_axis("Seconds"), yaxis=_axis(autorange="reversed", dtick=1))
