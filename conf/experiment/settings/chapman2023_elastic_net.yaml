# @package model
features: discharge_excess
