package report

import (
	"bytes"
	"fmt"
	"image/color"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/meshrank/meshrank/emul/internal/result"
)

// palette is Okabe and Ito's, which colour-blind readers can tell apart.
var palette = []color.RGBA{
	{0x00, 0x72, 0xb2, 0xff}, {0xe6, 0x9f, 0x00, 0xff}, {0x00, 0x9e, 0x73, 0xff}, {0xcc, 0x79, 0xa7, 0xff},
	{0x56, 0xb4, 0xe9, 0xff}, {0xd5, 0x5e, 0x00, 0xff},
}

func hex(c color.RGBA) string { return fmt.Sprintf("#%02x%02x%02x", c.R, c.G, c.B) }

// NewPlot returns an empty plot in the reports' style.
func NewPlot(xLabel, yLabel string) *plot.Plot {
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text = xLabel, yLabel
	for _, style := range []*draw.TextStyle{&p.Title.TextStyle, &p.X.Label.TextStyle, &p.Y.Label.TextStyle, &p.X.Tick.Label, &p.Y.Tick.Label} {
		style.Font.Variant, style.Font.Size = "Sans", 10
	}
	lines := plotter.NewGrid()
	lines.Vertical.Color, lines.Horizontal.Color = color.Gray{Y: 235}, color.Gray{Y: 235}
	p.Add(lines)
	return p
}

// SVG draws a plot at a size in points.
func SVG(p *plot.Plot, width, height vg.Length) ([]byte, error) {
	canvas := vgsvg.New(width, height)
	p.Draw(draw.Crop(draw.New(canvas), 2, -8, 2, -6))
	var b bytes.Buffer
	if _, err := canvas.WriteTo(&b); err != nil {
		return nil, fmt.Errorf("drawing a plot: %w", err)
	}
	// Few systems outside Linux have the font that the library names.
	return bytes.ReplaceAll(b.Bytes(), []byte("font-family:Liberation Sans"), []byte("font-family:Liberation Sans,Arial,sans-serif")), nil
}

// timePlot draws one line for each flow, and a dashed one at each event. The
// page has the legend, so that no name enters the drawing.
func timePlot(r *result.Result, flows []result.Flow, label string, read func(result.Sample) (float64, bool)) ([]byte, error) {
	p := NewPlot("seconds", label)
	top := 0.0
	for i, f := range flows {
		// A line breaks where there is no figure.
		runs := []plotter.XYs{nil}
		for j, s := range f.Series {
			v, ok := read(s)
			if !ok {
				runs = append(runs, nil)
				continue
			}
			end := min(s.AtSeconds+result.SampleSeconds(r.DurationSeconds), r.DurationSeconds)
			if j+1 < len(f.Series) {
				end = f.Series[j+1].AtSeconds
			}
			last := &runs[len(runs)-1]
			*last, top = append(*last, plotter.XY{X: s.AtSeconds, Y: v}, plotter.XY{X: end, Y: v}), max(top, v)
		}
		for _, points := range runs {
			if len(points) > 0 {
				p.Add(&plotter.Line{XYs: points, LineStyle: draw.LineStyle{Color: palette[i], Width: 1.3}})
			}
		}
	}
	if top *= 1.08; top == 0 {
		top = 1
	}
	for _, e := range r.Events {
		p.Add(&plotter.Line{
			XYs:       plotter.XYs{{X: e.AtSeconds}, {X: e.AtSeconds, Y: top}},
			LineStyle: draw.LineStyle{Color: color.Gray{Y: 110}, Width: 0.7, Dashes: []vg.Length{3, 3}},
		})
	}
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = 0, r.DurationSeconds, 0, top
	return SVG(p, 680, 160)
}
