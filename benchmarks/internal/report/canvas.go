package report

import (
	"bytes"
	"image/color"
	"math"
	"os"
	"path/filepath"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
)

// A figure is laid out for 900 CSS pixels, and has twice as many for dense screens.
const (
	figureWidth = 900 * vg.Inch / 96
	dotsPerInch = 2 * 96
	margin      = vg.Length(10)
)

// Okabe and Ito's colours, which stay apart under the common kinds of colour blindness, and a grey.
var (
	skyBlue    = color.RGBA{0x56, 0xb4, 0xe9, 0xff}
	orange     = color.RGBA{0xe6, 0x9f, 0x00, 0xff}
	blue       = color.RGBA{0x00, 0x72, 0xb2, 0xff}
	vermillion = color.RGBA{0xd5, 0x5e, 0x00, 0xff}
	grey       = color.Gray{0xb4}
)

// A panel is one pair of axes.
type panel interface {
	empty() bool
	height() vg.Length
	plot() (*plot.Plot, error)
}

// A figure is a PNG file with a grid of panels.
type figure struct {
	name    string
	columns int
	panels  []panel
}

func (f figure) save(dir string) error {
	var tallest vg.Length
	for _, p := range f.panels {
		tallest = max(tallest, p.height())
	}
	columns := min(f.columns, len(f.panels))
	tiles := draw.Tiles{
		Cols: columns, Rows: (len(f.panels) + columns - 1) / columns,
		PadX: 2 * margin, PadY: 2 * margin, PadTop: margin, PadBottom: margin, PadLeft: margin, PadRight: margin,
	}
	image := vgimg.NewWith(vgimg.UseWH(figureWidth, vg.Length(tiles.Rows)*(tallest+2*margin)), vgimg.UseDPI(dotsPerInch))
	whole := draw.New(image)
	for i, p := range f.panels {
		drawn, err := p.plot()
		if err != nil {
			return err
		}
		drawn.Draw(tiles.At(whole, i%columns, i/columns))
	}
	var png bytes.Buffer
	if _, err := (vgimg.PngCanvas{Canvas: image}).WriteTo(&png); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, f.name+".png"), png.Bytes(), 0o644)
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func newPlot(title, xAxis, yAxis string) *plot.Plot {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, xAxis, yAxis
	p.Title.TextStyle.Font, p.Title.Padding = sans(13), 6
	for _, style := range []*text.Style{&p.X.Label.TextStyle, &p.Y.Label.TextStyle, &p.X.Tick.Label, &p.Y.Tick.Label, &p.Legend.TextStyle} {
		style.Font = sans(10.5)
	}
	p.X.Label.Padding, p.Y.Label.Padding = 4, 4
	return p
}

// roundTicks marks about n multiples of 1, 2 or 5 from zero up to most.
func roundTicks(most float64, n int) (ticks plot.ConstantTicks) {
	rough := most / float64(n)
	power := math.Pow(10, math.Floor(math.Log10(rough)))
	step := power
	for _, factor := range []float64{2, 5, 10} {
		if step < rough {
			step = factor * power
		}
	}
	for i := range int(most/step) + 1 {
		value := float64(i) * step
		label := number(value)
		if step >= 1000 && i > 0 {
			label = number(value/1000) + "k"
		}
		ticks = append(ticks, plot.Tick{Value: value, Label: label})
	}
	return ticks
}
