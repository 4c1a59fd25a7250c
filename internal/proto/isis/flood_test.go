package isis

import (
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/wire/isismsg"
)

func dropType(code isismsg.Type) func(int, isismsg.PDU) bool {
	return func(_ int, pdu isismsg.PDU) bool { return pdu.Type() == code }
}

func TestLSPIsSentAgainUntilItIsAcknowledged(t *testing.T) {
	n := pair(t).start()
	clear(n.sent)
	n.wires[0].drops = dropType(isismsg.TypeL2PSNP)
	n.lab.Nodes[0].Settings.Overload = true
	n.configure()
	n.pass(2500 * ms)
	if !n.routers[0].Status()[0].Pending {
		t.Error("an unacknowledged LSP is not pending")
	}
	n.wires[0].drops = nil
	n.pass(time.Minute)
	n.wantQuiet()
	var lifetimes []uint16
	for _, l := range sentOf[*isismsg.LSP](n, 0, isismsg.TypeL2LSP) {
		lifetimes = append(lifetimes, l.Lifetime)
	}
	if want := []uint16{1199, 1198, 1197, 1196}; !slices.Equal(lifetimes, want) {
		t.Errorf("the LSP was sent with the lifetimes %v, want %v", lifetimes, want)
	}
	if echoes := sentOf[*isismsg.LSP](n, 1, isismsg.TypeL2LSP); len(echoes) > 0 {
		t.Errorf("the neighbour sent %+v", echoes[0])
	}
}

func TestNewNeighbourGetsALargeDatabaseOnceEvenIfCSNPsAreLost(t *testing.T) {
	const foreign = 200
	for _, lost := range []string{"none", "the first", "all"} {
		n := newNetwork(t, 3, [2]int{0, 1}, [2]int{1, 2})
		n.down.Links["l1"] = true
		n.start()
		for i := range foreign {
			_ = n.inject(1, 0, foreignLSP(lspID(100+i, 0), 1, isismsg.TLVs{}))
		}
		n.pass(time.Second)
		clear(n.sent)
		n.wires[1].drops = func(_ int, pdu isismsg.PDU) bool {
			return pdu.Type() == isismsg.TypeL2CSNP && (lost == "all" || lost == "the first" && pdu.(*isismsg.SNP).Start == 0)
		}
		n.down.Links["l1"] = false
		n.configure()
		for range 3000 {
			if n.pass(ms); len(n.routers[1].circuits[1].unacked) > window {
				t.Fatal("the window is exceeded")
			}
		}
		n.wantComputedRoutes()
		n.wantQuiet()
		held, sent := len(n.routers[2].db.lsps), len(sentOf[*isismsg.LSP](n, 1, isismsg.TypeL2LSP))
		if held != foreign+3 || lost == "none" && sent > held+5 {
			t.Errorf("with %s of the CSNPs lost, r2 holds %d LSPs, and r1 has sent %d", lost, held, sent)
		}
		var next isismsg.LSPID
		csnps := sentOf[*isismsg.SNP](n, 1, isismsg.TypeL2CSNP)
		for _, csnp := range csnps {
			if csnp.Start != next {
				t.Errorf("a CSNP starts at %v, want %v", csnp.Start, next)
			}
			next = csnp.End + 1
		}
		if len(csnps) != 3 || next != 0 {
			t.Errorf("%d CSNPs end before %v", len(csnps), next)
		}
	}
}

func TestSNPsCauseRequestsAndAnswers(t *testing.T) {
	n := pair(t).start()
	clear(n.sent)
	unknown, ours, theirs := isismsg.Entry{Lifetime: 9, ID: lspID(7, 0), Sequence: 4, Checksum: 1}, n.routers[0].db.lsps[lspID(0, 0)].header, n.routers[0].db.lsps[lspID(1, 0)].header
	older, newer := ours, theirs
	older.Sequence--
	newer.Sequence++
	n.wires[0].loss = 1
	_ = n.inject(0, 0, &isismsg.SNP{Code: isismsg.TypeL2PSNP, Source: isismsg.NodeID{System: systemID(1)}, TLVs: isismsg.TLVs{Entries: []isismsg.Entry{older, newer, unknown}}})
	n.pass(ackDelay)
	lsps, psnps := sentOf[*isismsg.LSP](n, 0, isismsg.TypeL2LSP), sentOf[*isismsg.SNP](n, 0, isismsg.TypeL2PSNP)
	if len(lsps) != 1 || lsps[0].ID != ours.ID || len(psnps) != 1 || len(psnps[0].Entries) != 2 {
		t.Fatalf("the answers are %+v and %+v", lsps, psnps)
	}
	if asked := psnps[0].Entries; asked[0].Sequence != theirs.Sequence || asked[1].ID != unknown.ID || asked[1].Sequence != 0 {
		t.Errorf("the router asks with %+v", asked)
	}
}

func TestRefreshKeepsLSPsAliveWithoutSPF(t *testing.T) {
	n := triangle(t)
	runs, sequence := n.routers[0].spfRuns, n.held(0, lspID(1, 0)).Sequence
	n.pass(time.Hour)
	if refreshes := n.held(0, lspID(1, 0)).Sequence - sequence; refreshes < 4 || refreshes > 5 || n.routers[0].spfRuns != runs {
		t.Errorf("an hour brought %d refreshes and %d SPF runs", refreshes, n.routers[0].spfRuns-runs)
	}
	n.wantComputedRoutes()
}

func TestLSPAgesIsPurgedAndForgotten(t *testing.T) {
	n, id := triangle(t), lspID(7, 0)
	short := foreignLSP(id, 1, isismsg.TLVs{Hostname: "gone\x1b"})
	short.Lifetime = 5
	_ = n.inject(0, 0, short)
	n.pass(maxAge - 10*time.Second)
	if l := n.held(2, id); l.Lifetime != 10 || l.Hostname != "gone?" {
		t.Fatalf("shortly before MaxAge r2 holds %+v", l)
	}
	clear(n.sent)
	n.pass(11 * time.Second)
	purge := sentOf[*isismsg.LSP](n, 0, isismsg.TypeL2LSP)[0]
	if l := n.held(2, id); l.ID == "" || l.Lifetime != 0 || purge.Lifetime != 0 || !slices.Equal(purge.PurgedBy, []isismsg.SystemID{systemID(0)}) {
		t.Fatalf("r2 holds %+v after the purge %+v", l, purge)
	}
	n.pass(zeroAgeLifetime)
	short.Lifetime = 0
	_ = n.inject(2, 1, short)
	if l := n.held(2, id); l.ID != "" {
		t.Errorf("r2 still holds %+v", l)
	}
}

func TestOfEqualSequenceNumbersTheHigherChecksumWins(t *testing.T) {
	n, id := triangle(t), lspID(7, 0)
	a, b := foreignLSP(id, 1, isismsg.TLVs{Hostname: "a"}), foreignLSP(id, 1, isismsg.TLVs{Hostname: "b"})
	_, _ = n.inject(0, 0, a), n.inject(1, 0, b)
	n.pass(2 * time.Second)
	for router := range n.routers {
		if got := n.held(router, id).Checksum; got != max(isismsg.EntryOf(isismsg.Encode(a)).Checksum, isismsg.EntryOf(isismsg.Encode(b)).Checksum) {
			t.Errorf("r%d holds the checksum %#04x", router, got)
		}
	}
}

func TestCorruptLSPIsDiscardedAndNotPurged(t *testing.T) {
	n := triangle(t)
	before := n.held(0, lspID(2, 0))
	pdu := isismsg.Encode(foreignLSP(lspID(2, 0), 99, isismsg.TLVs{Hostname: "a"}))
	pdu[len(pdu)-1]++
	if err := n.routers[0].Receive(n.now, "l0", pdu); err == nil || n.held(0, lspID(2, 0)).Checksum != before.Checksum {
		t.Errorf("the error is %v, and r0 holds %+v", err, n.held(0, lspID(2, 0)))
	}
}

// star returns r0 with so many links to r1 that its LSP needs three fragments, and with the longest name.
func star(t *testing.T) *network {
	n := newNetwork(t, 2, slices.Repeat([][2]int{{0, 1}}, 2*circuitsPerFragment+1)...)
	n.edit = func(_ int, c *Config) { c.Hostname = strings.Repeat("x", 300) }
	return n.start()
}

func TestChangeOfOneLinkChangesOneFragment(t *testing.T) {
	n := star(t)
	sequences := func() (s [3]uint32) {
		for i := range s {
			s[i] = n.held(1, lspID(0, uint8(i))).Sequence
		}
		return s
	}
	want := sequences()
	n.lab.Links, n.wires = n.lab.Links[1:], n.wires[1:]
	n.configure()
	n.pass(time.Second)
	if want[0]++; sequences() != want || want[2] == 0 {
		t.Errorf("the sequence numbers are %v, want %v", sequences(), want)
	}
	n.down.Links[n.lab.Links[len(n.wires)-1].Name] = true
	n.configure()
	n.pass(time.Second)
	if l := n.held(1, lspID(0, 2)); l.Lifetime != 0 {
		t.Errorf("the empty fragment is %+v", l)
	}
	n.wantComputedRoutes()
}

func TestRestartedRouterOutbidsItsOldLSPAndPurgesStaleFragments(t *testing.T) {
	n := star(t)
	n.pass(time.Hour)
	old := n.held(1, lspID(0, 0)).Sequence
	n.routers[0], n.lab.Links, n.wires = nil, n.lab.Links[:1], n.wires[:1]
	n.configure()
	n.pass(100 * ms)
	if l := n.held(1, lspID(0, 0)); l.Sequence != old+1 || len(l.Neighbours) != 2 {
		t.Errorf("after number %d r1 holds %+v", old, l)
	}
	if l := n.held(1, lspID(0, 1)); l.Lifetime != 0 {
		t.Errorf("the stale fragment is %+v", l)
	}
	n.wantComputedRoutes()
}

func TestRestartedRouterReplacesAnIdenticalLSPThatWouldExpireTooSoon(t *testing.T) {
	n := pair(t).start()
	n.pass(10 * time.Minute)
	n.routers[0], n.lab.Nodes[1].Settings.ISISHelloInterval = nil, time.Second
	// The CSNP is slow enough for r0 to have made the same LSP again.
	n.wires[0].delay = 100 * ms
	n.configure()
	n.pass(2 * time.Second)
	if l := n.held(1, lspID(0, 0)); l.Lifetime < 1190 {
		t.Errorf("r1 holds %+v", l)
	}
}

func TestPurgeOfALiveRoutersLSPIsUndone(t *testing.T) {
	n := triangle(t)
	purge := foreignLSP(lspID(2, 0), n.held(0, lspID(2, 0)).Sequence, isismsg.TLVs{})
	purge.Lifetime = 0
	_ = n.inject(0, 0, purge)
	n.pass(100 * ms)
	if l := n.held(1, purge.ID); l.Sequence != purge.Sequence+1 || l.Lifetime == 0 {
		t.Errorf("r1 holds %+v", l)
	}
	n.wantComputedRoutes()
}

func TestSequenceNumberStartsAgainAfterAPause(t *testing.T) {
	n, id := triangle(t), lspID(2, 0)
	_ = n.inject(0, 0, foreignLSP(id, math.MaxUint32, isismsg.TLVs{}))
	n.pass(time.Second)
	if l := n.held(0, id); l.Sequence != math.MaxUint32 || l.Lifetime != 0 {
		t.Fatalf("r0 holds %+v", l)
	}
	n.pass(wrapPause)
	if l := n.held(0, id); l.Sequence != 1 {
		t.Errorf("after the pause r0 holds %+v", l)
	}
	n.wantComputedRoutes()
}

func TestFullDatabaseSetsTheOverloadBitForAWhile(t *testing.T) {
	n := pair(t).start()
	big := isismsg.TLVs{Prefixes: slices.Repeat([]isismsg.Prefix{{Prefix: netip.MustParsePrefix("0.0.0.0/0")}}, 200)}
	for i := 0; n.inject(0, 0, foreignLSP(lspID(100+i, 0), 1, big)) == nil; i++ {
		if i > maxDatabaseSize/(200*64) {
			t.Fatal("the database has no limit")
		}
	}
	n.pass(time.Second)
	if l := n.held(1, lspID(0, 0)); len(l.Overload) != 2 {
		t.Errorf("r1 holds %+v", l)
	}
	n.pass(waitingTime)
	if l := n.held(1, lspID(0, 0)); len(l.Overload) != 0 {
		t.Errorf("after the waiting time r1 holds %+v", l)
	}
}

func TestPurgeReachesANewNeighbourWhoseSNPsAreLost(t *testing.T) {
	n, stale := pair(t).start(), foreignLSP(lspID(7, 1), 1, isismsg.TLVs{})
	_ = n.inject(0, 0, stale)
	_ = n.inject(1, 0, stale)
	n.pass(time.Second)
	n.down.Links["l0"] = true
	n.configure()
	n.routers[0].purge(stale.ID, stale.Sequence)
	n.wires[0].drops = func(from int, pdu isismsg.PDU) bool {
		_, snp := pdu.(*isismsg.SNP)
		return snp && from == 1
	}
	n.down.Links["l0"] = false
	n.configure()
	n.pass(500 * ms)
	n.wires[0].drops = nil
	n.pass(5 * time.Second)
	if l := n.held(1, stale.ID); l.Lifetime != 0 {
		t.Errorf("r1 holds %+v", l)
	}
}

func TestPurgeWithoutAnOriginatorIsPassedOnWithItsUpstream(t *testing.T) {
	n, l := triangle(t), foreignLSP(lspID(7, 0), 1, isismsg.TLVs{})
	_ = n.inject(0, 0, l)
	n.pass(time.Second)
	clear(n.sent)
	l.Lifetime = 0
	_ = n.inject(0, 0, l)
	n.pass(time.Second)
	for _, router := range []int{0, 2} {
		purges := sentOf[*isismsg.LSP](n, router, isismsg.TypeL2LSP)
		if len(purges) != 1 || !slices.Equal(purges[0].PurgedBy, []isismsg.SystemID{systemID(0), systemID(1)}) {
			t.Errorf("r%d has sent %+v", router, purges)
		}
	}
}

func TestHostnameMayBeInAnyFragment(t *testing.T) {
	n := pair(t).start()
	_ = n.inject(0, 0, foreignLSP(lspID(7, 0), 1, isismsg.TLVs{}))
	_ = n.inject(0, 0, foreignLSP(lspID(7, 255), 1, isismsg.TLVs{Hostname: "far"}))
	if l := n.held(0, lspID(7, 0)); l.Hostname != "far" {
		t.Errorf("r0 holds %+v", l)
	}
}
