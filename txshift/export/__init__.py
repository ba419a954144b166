"""A result as a Word document, an Excel workbook, or one vector file for each panel."""
