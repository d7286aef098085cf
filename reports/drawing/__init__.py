"""The figures of the HTML report: scales, then charts, then which charts show a measure best."""
