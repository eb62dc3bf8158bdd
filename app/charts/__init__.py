"""Results as charts: plain data, which the page draws with Bokeh and a notebook with HoloViews."""
