package isismsg

// The checksum of an LSP starts at its ID, so that the remaining lifetime can change on the way. It is Fletcher's, as
// in ISO 8473 (RFC 3719 section 7).
const (
	lifetimeOffset = 10
	checkedFrom    = 12
	checksumOffset = 24
	modulus        = 255
)

// fletcher returns the two running sums over b.
func fletcher(b []byte) (c0, c1 int64) {
	for _, octet := range b {
		c0 += int64(octet)
		c1 += c0
	}
	return c0 % modulus, c1 % modulus
}

// seal fills in the checksum field, which must be zero, with the two octets that bring both sums to zero. Neither octet
// is ever 0, since that value means that there is no checksum.
func seal(lsp []byte) {
	c0, c1 := fletcher(lsp[checkedFrom:])
	behind := int64(len(lsp) - checksumOffset - 1)
	octet := func(v int64) byte { return byte((v%modulus+modulus-1)%modulus + 1) }
	lsp[checksumOffset], lsp[checksumOffset+1] = octet(behind*c0-c1), octet(c1-(behind+1)*c0)
}

func checksumHolds(lsp []byte) bool {
	c0, c1 := fletcher(lsp[checkedFrom:])
	return c0 == 0 && c1 == 0 && be.Uint16(lsp[checksumOffset:]) != 0
}
