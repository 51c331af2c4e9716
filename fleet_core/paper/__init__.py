"""The FLEET paper's estimators, under the paper's names."""
