// Work that BokehJS does in every frame, and that this page does not need. The page also works without this.
document.addEventListener("DOMContentLoaded", () => {
  try {
    // It asks the browser for a CSS override of every colour and font. The page sets none.
    Bokeh.require("core/visuals/visual").VisualProperties.prototype._get_css_value = () => ""

    const renderer = Bokeh.require("models/renderers/glyph_renderer").GlyphRendererView.prototype
    // Moving glyphs lie on the overlay, so that axes and images are not drawn again. It is not clipped by itself.
    Object.defineProperty(renderer, "needs_clip", { get: () => true })
    // It rewrites a style sheet to place menus and elements on a glyph. None has any.
    renderer.update_position = () => {}

    // It keeps four more copies of each line up to date, for selecting and muting.
    const glyph = Bokeh.require("models/glyphs/line").LineView.prototype
    for (const name of ["set_data", "set_visuals", "map_data"]) {
      const usual = glyph[name]
      glyph[name] = function (...args) {
        const spare = this.base != null && this.parent.model.selection_glyph === null
        return spare ? undefined : usual.apply(this, args)
      }
    }
  } catch (error) {
    console.warn("raresim: this BokehJS is drawn the slow way", error)
  }
})
