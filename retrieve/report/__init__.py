"""What is written and printed of a `Posterior`: tables, summary.json, figures and report.html."""
