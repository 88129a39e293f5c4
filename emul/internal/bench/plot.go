package bench

import (
	"image/color"
	"slices"
	"strings"

	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/meshrank/meshrank/emul/internal/report"
)

func (s sheet) plottable() bool {
	return slices.ContainsFunc(s.variants, func(v string) bool { return s.measures[0].Over(s.runs(v)) != nil })
}

// plot draws the first measure: a bar for each daemon's median, and a dot for
// each seed.
func (s sheet) plot() ([]byte, error) {
	m := s.measures[0]
	p := report.NewPlot(m.Heading(), "")
	variants := s.measured()
	slices.Reverse(variants)
	top := 0.0
	for row, variant := range variants {
		spread := m.Over(s.runs(variant))
		if spread == nil {
			continue
		}
		bar, err := plotter.NewBarChart(plotter.Values{spread.Median}, 12)
		if err != nil {
			return nil, err
		}
		bar.Horizontal, bar.XMin, bar.LineStyle.Width, bar.Color = true, float64(row), 0, color.Gray{Y: 195}
		if variant == ours {
			bar.Color = color.RGBA{0x3d, 0x9b, 0xd6, 0xff}
		} else if strings.HasPrefix(variant, ours) {
			bar.Color = color.RGBA{0xab, 0xd6, 0xf0, 0xff}
		}
		dots := &plotter.Scatter{GlyphStyle: draw.GlyphStyle{Color: color.Black, Radius: 1.6, Shape: draw.CircleGlyph{}}}
		for _, v := range spread.Values {
			dots.XYs = append(dots.XYs, plotter.XY{X: v, Y: float64(row)})
		}
		p.Add(bar, dots)
		top = max(top, spread.Max*1.05)
	}
	if top == 0 {
		top = 1
	}
	p.NominalY(variants...)
	// Room for a browser that lacks the font and takes a wider one.
	p.Y.Padding = 14
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = 0, top, -0.5, float64(len(variants))-0.5
	return report.SVG(p, 480, vg.Length(50+18*len(variants)))
}
