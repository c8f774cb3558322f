_target_: slope_model.SlopeModel
span: 50
