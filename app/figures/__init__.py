"""What is drawn. It takes arrays and results, and knows nothing of the page.

Everything on the screen is a `Figure`: a canvas with its legend, downloads and notice. Most are a
`ChartFigure`, which is handed a `Chart`: plain data, which a notebook can draw too. So a new figure
is usually one function that returns a `Chart`. The landscapes and the plots on the level axis are
subclasses, since they follow the pointer and redraw only a part of themselves in each frame.
"""
