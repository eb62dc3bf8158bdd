"""Algorithms whose replicas each walk a whole path."""
