from classicseg.mrml.tables import curves_of


def chart_curves(chart):
    """The x and y values of each series, by its name."""
    return {curve.name: (curve.x.tolist(), curve.y.tolist()) for curve in curves_of(chart)}
