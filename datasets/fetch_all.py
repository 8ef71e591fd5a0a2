"""Download every recording of the catalogue, about 300 MB, and check each one."""

from mne_icaplus import datasets

for name in datasets.FILES:
    print(datasets.fetch(name))
