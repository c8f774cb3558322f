# The median curve, stretched to the life that the record's length gives away. It does not forecast.
_target_: batdl.catalog.StretchedMedianCurve
