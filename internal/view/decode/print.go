package decode

import (
	"bytes"
	"encoding/json"
	"io"
	"slices"
)

// Printer writes messages as they come, so that a live capture can be followed and a large one needs little memory.
type Printer struct {
	Out io.Writer
	// JSON makes the output one array, which Close ends.
	JSON bool
	// Only, unless it is empty, names the protocols whose messages are written.
	Only []string

	count int
}

// Print writes one message.
func (p *Printer) Print(m Message) error {
	if len(p.Only) > 0 && !slices.Contains(p.Only, m.Protocol) {
		return nil
	}
	p.count++
	if !p.JSON {
		_, err := io.WriteString(p.Out, m.Text())
		return err
	}
	b := bytes.NewBufferString(",\n  ")
	if p.count == 1 {
		b = bytes.NewBufferString("[\n  ")
	}
	encoder := json.NewEncoder(b)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("  ", "  ")
	if err := encoder.Encode(m); err != nil {
		return err
	}
	_, err := p.Out.Write(bytes.TrimSuffix(b.Bytes(), []byte("\n")))
	return err
}

// Close ends the output.
func (p *Printer) Close() error {
	if !p.JSON {
		return nil
	}
	end := "\n]\n"
	if p.count == 0 {
		end = "[]\n"
	}
	_, err := io.WriteString(p.Out, end)
	return err
}
