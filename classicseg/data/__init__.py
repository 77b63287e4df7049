"""The bundled head. Its credit and terms are in NOTICE."""

from pathlib import Path

SAMPLE_HEAD = Path(__file__).with_name("colin27.nii.gz")
