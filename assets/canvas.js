// What BokehJS does, mostly again and again, that this page does not need.
document.addEventListener("DOMContentLoaded", () => {
  try {
    // It asks the browser for a CSS override of every colour and font. The page sets none.
    Bokeh.require("core/visuals/visual").VisualProperties.prototype._get_css_value = () => ""

    const renderer = Bokeh.require("models/renderers/glyph_renderer").GlyphRendererView.prototype
    // Moving glyphs lie on the overlay, so that axes and images are not drawn again. It is not clipped by itself.
    Object.defineProperty(renderer, "needs_clip", { get: () => true })
    // It rewrites a style sheet to place menus and elements on a glyph. None has any.
    renderer.update_position = () => {}

    // Any new text or widget lays out every plot of the page again. Here CSS places them, so a plot can lay out itself,
    // and the rest can wait for a quiet moment. A widget takes its size at once, or it would jump away under a click.
    const { LayoutDOMView } = Bokeh.require("models/layouts/layout_dom")
    const { PlotView } = Bokeh.require("models/plots/plot_canvas")
    const isNew = (view) => (view instanceof PlotView ? view.layout == null : view.child_views?.some(isNew))
    const hasPlot = (view) => view instanceof PlotView || view.child_views?.some(hasPlot)
    const timers = new WeakMap()
    for (const name of ["invalidate_layout", "compute_layout"]) {
      const usual = LayoutDOMView.prototype[name]
      LayoutDOMView.prototype[name] = function () {
        let root = this
        while (root.parent instanceof LayoutDOMView) root = root.parent
        if (root === this || !root._layout_computed || (name == "invalidate_layout" && isNew(this))) return usual.call(this)
        if (name == "invalidate_layout" && !hasPlot(this)) this.update_layout()
        if (!timers.has(root)) timers.set(root, setTimeout(() => timers.delete(root) && root.invalidate_layout(), 200))
      }
      PlotView.prototype[name] = function () {
        if (this.layout == null) return usual.call(this)
        if (name == "invalidate_layout") this.update_layout()
        for (const stage of ["measure_layout", "update_bbox", "_compute_layout", "after_layout"]) this[stage]()
      }
    }

    // A container may have noted a plot's new size first, and then the plot sees no change, and overflows.
    const resized = PlotView.prototype.after_resize
    PlotView.prototype.after_resize = function () {
      resized.call(this)
      const laid = this.layout?.bbox
      if (laid && this.is_displayed && (laid.width != this.bbox.width || laid.height != this.bbox.height)) this.compute_layout()
    }

    // A new axis label is built in the background, and nothing draws it when it is ready.
    const axis = Bokeh.require("models/axes/axis").AxisView.prototype
    const build = axis._init_axis_label
    axis._init_axis_label = async function () {
      const again = this._axis_label_view != null
      await build.call(this)
      if (again) this.plot_view.request_layout()
    }
  } catch (error) {
    console.warn("raresim: this BokehJS is drawn the slow way", error)
  }
})
