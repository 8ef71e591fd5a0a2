from ._clean import clean, Cleaning
