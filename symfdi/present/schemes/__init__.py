"""The words for the findings of each scheme. Its module here has `lines(findings)`."""
