package main

import (
	"io"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"mvpnlab/internal/base/exit"
	"mvpnlab/internal/base/suggest"
	"mvpnlab/internal/view/decode"
)

func newDecodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "decode FILE",
		Short: "Print the BGP, PIM, IS-IS, BFD and LDP messages in a capture or in hex",
		Long: `Print the BGP, PIM, S-PMSI Join, IS-IS, BFD and LDP messages in a pcap or pcapng capture, an MRT
or BMP file, a router's log, or bytes copied from Wireshark, and the label stacks of MPLS packets.
With - for FILE, read standard input.

A malformed message is shown with the octet at fault, and the rest is still decoded. At the end,
standard error gets a count of what was skipped or not understood.
The exit status is 2 only if the input cannot be read.`,
		Example: `  mvpnlab decode captures/asbr1--asbr2.pcapng
  mvpnlab decode updates.20260101.0000.bz2
  echo ffffffffffffffffffffffffffffffff001304 | mvpnlab decode -`,
		Args: needs("FILE"),
	}
	asJSON := jsonFlag(cmd)
	protocols := cmd.Flags().StringSlice("protocol", nil, "only the messages of this `PROTOCOL`, such as bgp or ldp; may be repeated")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		for _, name := range *protocols {
			if !slices.Contains(decode.Protocols(), name) {
				return exit.Errorf(exit.BadInput, "decode knows no protocol %q%s", name, suggest.Hint(name, decode.Protocols()))
			}
		}
		printer := &decode.Printer{Out: cmd.OutOrStdout(), JSON: *asJSON, Only: *protocols}
		if args[0] == "-" {
			return decodeFrom(cmd, cmd.InOrStdin(), "standard input", printer)
		}
		file, err := os.Open(args[0])
		if err != nil {
			return exit.Mark(exit.BadInput, err)
		}
		defer func() { _ = file.Close() }()
		return decodeFrom(cmd, file, args[0], printer)
	}
	return cmd
}

func decodeFrom(cmd *cobra.Command, in io.Reader, name string, printer *decode.Printer) error {
	var printErr error
	totals, err := decode.Read(decode.UntilDone(cmd.Context(), in), func(m decode.Message) error {
		printErr = printer.Print(m)
		return printErr
	})
	if printErr == nil && (err == nil || totals.Messages > 0) {
		printErr = printer.Close()
	}
	if err == nil && totals.Messages == 0 {
		cmd.PrintErrf("%s: no BGP, PIM, S-PMSI Join, IS-IS, BFD or LDP message\n", name)
	}
	for _, line := range totals.Report() {
		cmd.PrintErrf("%s: %s\n", name, line)
	}
	switch {
	case printErr != nil:
		return printErr
	case cmd.Context().Err() != nil:
		return cmd.Context().Err()
	case err != nil:
		return exit.Errorf(exit.BadInput, "%s: %w", name, err)
	}
	return nil
}
