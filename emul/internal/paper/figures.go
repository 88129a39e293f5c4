package paper

import (
	"fmt"
	"image/color"
	"path/filepath"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/meshrank/meshrank/internal/decompose"
)

// The paper numbers its plots of delay, delivery and throughput from 7 to 12.
const (
	firstFigure = 7
	workFigure  = 13
)

// styles tell curves apart by shape as well as by colour.
var styles = []struct {
	color color.RGBA
	shape draw.GlyphDrawer
}{
	{color.RGBA{R: 0xd5, G: 0x5e, A: 0xff}, draw.SquareGlyph{}},
	{color.RGBA{G: 0x72, B: 0xb2, A: 0xff}, draw.CircleGlyph{}},
	{color.RGBA{G: 0x9e, B: 0x73, A: 0xff}, draw.TriangleGlyph{}},
	{color.RGBA{R: 0x55, G: 0x55, B: 0x55, A: 0xff}, draw.CrossGlyph{}},
	{color.RGBA{R: 0xcc, G: 0x79, B: 0xa7, A: 0xff}, draw.RingGlyph{}},
	{color.RGBA{R: 0xe6, G: 0x9f, A: 0xff}, draw.PlusGlyph{}},
}

// curve is a named line, with or without error bars.
type curve struct {
	name string
	plotter.XYs
	plotter.YErrors
}

func drawFigures(dir string, outcomes []Outcome, all []work) error {
	number := firstFigure
	for _, m := range []measure{delay, delivery, throughput} {
		for _, regime := range regimes {
			p := newPlot(fmt.Sprintf("Figure %d: attributes vary %s", number, regime), "nodes", m.name, sizesOf(outcomes))
			if err := addCurves(p, methodCurves(outcomes, regime, m)); err != nil {
				return err
			}
			// The room above the curves is for the legend.
			p.Y.Min = max(p.Y.Min, 0)
			p.Y.Max += (p.Y.Max - p.Y.Min) * 0.4
			if err := save(p, dir, number); err != nil {
				return err
			}
			number++
		}
	}

	p := newPlot(fmt.Sprintf("Figure %d: the work of ranking", workFigure), "candidates", "comparisons", []int{0, 100, 200, 300})
	p.Y.Scale, p.Y.Tick.Marker, p.Legend.Top = plot.LogScale{}, plot.LogTicks{Prec: -1}, false
	if err := addCurves(p, workCurves(all)); err != nil {
		return err
	}
	p.Y.Min = 1
	return save(p, dir, workFigure)
}

func methodCurves(outcomes []Outcome, regime Regime, m measure) []curve {
	curves := make([]curve, len(methods))
	for i, method := range methods {
		c := &curves[i]
		c.name = methodNames[method]
		// A small shift keeps the error bars from covering each other.
		shift := 2*float64(i) - float64(len(methods)-1)
		for _, nodes := range sizesOf(outcomes) {
			if e := cellOf(outcomes, nodes, regime, method).estimate(m); e.seeds > 0 {
				c.XYs = append(c.XYs, plotter.XY{X: float64(nodes) + shift, Y: e.mean})
				c.YErrors = append(c.YErrors, struct{ Low, High float64 }{min(e.margin, e.mean), e.margin})
			}
		}
	}
	return curves
}

func workCurves(all []work) (curves []curve) {
	add := func(name string, y func(work) float64) {
		c := curve{name: name}
		for _, w := range all {
			c.XYs = append(c.XYs, plotter.XY{X: float64(w.m), Y: y(w)})
		}
		curves = append(curves, c)
	}
	add("PMADM", func(w work) float64 { return float64(decompose.MostComparisons(w.m)) })
	for p, pivot := range pivots {
		add("lPMADM, "+pivot.name, func(w work) float64 { return w.byPivot[p] })
	}
	add("least possible", func(w work) float64 { return float64(decompose.LeastComparisons(w.m)) })
	add("MADM (utilities)", func(w work) float64 { return float64(w.m) })
	return curves
}

func newPlot(title, x, y string, ticks []int) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, x, y
	// A viewer may substitute a wider font, so leave text room to grow.
	p.Legend.Top, p.Legend.Left, p.Legend.XOffs = true, true, 2*vg.Centimeter
	p.Legend.TextStyle.Font.Size, p.Legend.Padding = 8, 1
	p.X.Min, p.X.Max = max(float64(ticks[0])-20, 0), float64(ticks[len(ticks)-1])+20
	var marks plot.ConstantTicks
	for _, tick := range ticks {
		marks = append(marks, plot.Tick{Value: float64(tick), Label: fmt.Sprint(tick)})
	}
	p.X.Tick.Marker = marks
	return p
}

func addCurves(p *plot.Plot, curves []curve) error {
	for i, c := range curves {
		if len(c.XYs) == 0 {
			continue
		}
		line, points, err := plotter.NewLinePoints(c)
		if err != nil {
			return err
		}
		line.Color, points.Color, points.Shape = styles[i].color, styles[i].color, styles[i].shape
		p.Add(line, points)
		p.Legend.Add(c.name, line, points)
		if c.YErrors == nil {
			continue
		}
		bars, err := plotter.NewYErrorBars(c)
		if err != nil {
			return err
		}
		bars.Color, bars.Width = styles[i].color, 0.5
		p.Add(bars)
	}
	return nil
}

func save(p *plot.Plot, dir string, number int) error {
	return p.Save(11*vg.Centimeter, 8.5*vg.Centimeter, filepath.Join(dir, fmt.Sprintf("figure%d.svg", number)))
}
