package decode

import (
	"bufio"
	"compress/bzip2"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
)

// Read calls each for every message that it knows in a pcap or pcapng capture, an MRT or BMP file, or
// text, compressed or not. All but text is decoded as it arrives. The error is that of each, or says why the input is
// unreadable; the messages before that point have been delivered.
func Read(input io.Reader, each func(Message) error) (Totals, error) {
	in, err := decompress(bufio.NewReader(input))
	if err != nil {
		return Totals{}, err
	}
	// A reader reports an error once, so one that comes this early is not left for the format's reader to find.
	magic, err := in.Peek(mrtHeaderLen)
	if err != nil && !errors.Is(err, io.EOF) {
		return Totals{}, err
	}
	d := newDissector(each)
	switch {
	case isCapture(magic) || isMRT(magic):
		err = d.readFile(magic, in)
	case startsWithBMP(magic):
		err = d.readBMP(in)
	default:
		err = d.readText(in)
	}
	d.finish()
	if d.err != nil {
		err = d.err
	}
	return d.totals, err
}

func isCapture(magic []byte) bool { return isPcap(magic) || isPcapng(magic) }

// readFile reads a capture or an MRT file, which begins with magic.
func (d *dissector) readFile(magic []byte, in io.Reader) error {
	switch {
	case isPcap(magic):
		return d.readFrames(&pcapReader{source: source{in: in}})
	case isPcapng(magic):
		return d.readFrames(&pcapngReader{source: source{in: in}})
	}
	return d.readMRT(in)
}

func decompress(in *bufio.Reader) (*bufio.Reader, error) {
	// The MRT files of one minute in 2005 also begin with "BZh", so the magic number of the first block counts too.
	const bzip2Block = "1AY&SY"
	peeked, err := in.Peek(len("BZh9" + bzip2Block))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	switch magic := string(peeked); {
	case strings.HasPrefix(magic, "\x1f\x8b"):
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, fmt.Errorf("it starts like a gzip file, but is not one: %w", err)
		}
		return bufio.NewReader(unzipped), nil
	case strings.HasPrefix(magic, "BZh") && strings.HasSuffix(magic, bzip2Block):
		return bufio.NewReader(bzip2.NewReader(in)), nil
	case strings.HasPrefix(magic, "\xfd7zXZ"):
		return nil, errors.New("it is compressed with xz; pipe it through xzcat")
	case strings.HasPrefix(magic, "\x28\xb5\x2f\xfd"):
		return nil, errors.New("it is compressed with Zstandard; pipe it through zstdcat")
	case strings.HasPrefix(magic, "\x04\x22\x4d\x18"):
		return nil, errors.New("it is compressed with LZ4; pipe it through lz4cat")
	}
	return in, nil
}

// after says how far the input could be read.
func (d *dissector) after(err error) error {
	if d.totals.Units == 0 {
		return err
	}
	return fmt.Errorf("after %s %d: %w", d.totals.Unit, d.totals.Units, err)
}

func (d *dissector) readFrames(r frameReader) error {
	d.totals.Unit = unitFrame
	understood := false
	var unknownLink error
	for d.err == nil {
		f, err := r.next()
		switch {
		case errors.Is(err, io.EOF) && !understood:
			return unknownLink
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return d.after(err)
		}
		d.totals.Units++
		at := Place{Frame: d.totals.Units, Time: f.time, Interface: f.interfaceName}
		at.fileIndex = f.interfaceIndex
		if d.link(at, f.linkType, f.data) {
			understood = true
		} else if unknownLink == nil {
			unknownLink = fmt.Errorf("frame %d has link type %d, which is not supported; "+
				"capture on Ethernet, raw IP or Linux's \"any\" device", at.Frame, f.linkType)
		}
		d.limitBacklog(at, len(f.data))
	}
	return nil
}

// UntilDone returns a reader that fails as soon as ctx ends, even while in is blocked on a terminal or a pipe.
func UntilDone(ctx context.Context, in io.Reader) io.Reader {
	r, w := io.Pipe()
	stop := context.AfterFunc(ctx, func() { w.CloseWithError(ctx.Err()) })
	go func() {
		defer stop()
		_, err := io.Copy(w, in)
		w.CloseWithError(err)
	}()
	return r
}
