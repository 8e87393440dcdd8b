"""Inference: engines that turn a design into posterior draws."""
