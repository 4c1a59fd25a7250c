package ldp

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"mvpnlab/internal/base/inet"
	"mvpnlab/internal/base/nettest"
	"mvpnlab/internal/dataplane/forward"
	"mvpnlab/internal/model/config"
	"mvpnlab/internal/proto/underlay"
	"mvpnlab/internal/wire/ldpmsg"
	"mvpnlab/internal/wire/packet"
)

var (
	// behind is a loopback beyond the scripted neighbour, and elsewhere is one beyond another link.
	behind, elsewhere = addr("198.18.0.9"), addr("198.18.0.8")
	neighbourID       = ldpmsg.ID{LSR: addr("198.18.0.2")}
)

// script is one instance, whose neighbour on link l0 is played by the test.
type script struct {
	*testing.T
	*Instance
	*tables
	now  time.Time
	conn *Conn
}

// newScript returns a dual router with the given loopbacks, whose routes to the given addresses lead over l0.
func newScript(t *testing.T, id string, loopbacks [2]string, to ...netip.Addr) *script {
	s := &script{T: t, tables: newTables(), now: time.Unix(1_700_000_000, 0)}
	via := func(a netip.Addr) netip.Addr {
		return inet.Pick(inet.FamilyOf(a), addr("198.18.16.2"), addr("2001:db8:b:1::2"))
	}
	s.Instance = New(s.now, addr(id), s.tables, Routing{Lookup: func(a netip.Addr) (underlay.Hop, bool) {
		return underlay.Hop{Interface: "l0", Via: via(a)}, true
	}})
	paths := []Path{{Local: addr("198.18.16.1"), Source: addr("198.18.16.1")}, {Local: addr("2001:db8:b:1::1"), Source: addr("fe80::1")}}
	s.Configure(s.now, Config{
		Loopbacks: []netip.Addr{addr(loopbacks[0]), addr(loopbacks[1])}, HelloInterval: 5 * time.Second, KeepAlive: time.Minute,
		Links: []Link{{Name: "l0", Carrier: true, Paths: paths}},
	})
	routes := []config.Route{{Prefix: host(elsewhere), Interface: "l1", Via: addr("198.18.17.2")}}
	for _, a := range to {
		routes = append(routes, config.Route{Prefix: host(a), Interface: "l0", Via: via(a)})
	}
	s.SetRoutes(routes)
	s.Advance(s.now)
	return s
}

func plainScript(t *testing.T, to ...netip.Addr) *script {
	return newScript(t, "198.18.0.1", [2]string{"198.18.0.1", "2001:db8::1"}, append(to, behind)...)
}

func encode(from ldpmsg.ID, bodies ...ldpmsg.Body) (b []byte) {
	for _, body := range bodies {
		b, _ = ldpmsg.Append(b, from, ldpmsg.DefaultMaxPDULen, ldpmsg.Message{ID: 77, Body: body})
	}
	return b
}

func (s *script) hear(f inet.Family, h ldpmsg.Hello) error {
	h.Transport4, h.Transport6 = addr("198.18.0.2"), addr("2001:db8::2")
	return s.ReceiveHello(s.now, "l0", inet.Pick(f, addr("198.18.16.2"), addr("fe80::2")), HopLimit, encode(neighbourID, &h))
}

// dial has the neighbour send an IPv4 Hello and connect.
func (s *script) dial() *script {
	if err := s.hear(inet.IPv4, ldpmsg.Hello{}); err != nil {
		s.Fatal(err)
	}
	s.conn = s.Accept(s.now, netip.MustParseAddrPort("198.18.0.1:646"), netip.MustParseAddrPort("198.18.0.2:30000"))
	return s
}

func (s *script) initialization(capabilities ...ldpmsg.TLVType) *ldpmsg.Initialization {
	return &ldpmsg.Initialization{Version: 1, KeepAliveTime: 30, Receiver: s.id, Capabilities: capabilities}
}

// open brings the session up, and returns what the router has sent.
func (s *script) open(capabilities ...ldpmsg.TLVType) string {
	return s.dial().say(s.initialization(capabilities...), &ldpmsg.KeepAlive{})
}

func (s *script) say(bodies ...ldpmsg.Body) string { return s.feed(encode(neighbourID, bodies...)) }

func (s *script) feed(b []byte) string {
	s.Receive(s.now, s.conn, b)
	return s.wait(0)
}

// wait lets time pass, and returns what the router then sends on its connections.
func (s *script) wait(d time.Duration) string {
	s.now = s.now.Add(d)
	s.Tick(s.now)
	var said []string
	for _, w := range s.Advance(s.now).Writes {
		for rest := w.Data; len(rest) > 0; {
			size, _ := ldpmsg.Size(rest, w.Conn.maxPDU)
			pdu, err := ldpmsg.Decode(rest[:size])
			if err != nil {
				s.Fatal(err)
			}
			for _, m := range pdu.Messages {
				said = append(said, describe(m.Body))
			}
			rest = rest[size:]
		}
		if w.Close {
			said = append(said, "close")
		}
	}
	return strings.Join(said, "; ")
}

func describe(body ldpmsg.Body) string {
	switch m := body.(type) {
	case *ldpmsg.Notification:
		if len(m.FECs) > 0 {
			return fmt.Sprint(m.Code, " ", m.FECs[0])
		}
		return m.Code.String()
	case *ldpmsg.Address:
		return fmt.Sprint(m.Type(), " ", m.Addrs)
	case *ldpmsg.Label:
		text := fmt.Sprint(m.Kind, " ", m.FECs[0])
		if m.HasLabel {
			text += " " + m.Label.String()
		}
		if m.HasRequestID {
			text += fmt.Sprint(" for ", m.RequestID)
		}
		return text
	}
	return body.Type().String()
}

func (s *script) expect(got, want string) {
	s.Helper()
	if got != want {
		s.Errorf("the router has sent %q, want %q", got, want)
	}
}

func (s *script) expectLabel(want inet.Label) {
	s.Helper()
	if got := s.lsps[behind].Label; got != want {
		s.Errorf("the LSP has label %d, want %d", got, want)
	}
}

func fecOf(a netip.Addr) ldpmsg.FEC { return ldpmsg.PrefixFEC(host(a)) }

func about(kind ldpmsg.MessageType, fec ldpmsg.FEC) *ldpmsg.Label {
	return &ldpmsg.Label{Kind: kind, FECs: []ldpmsg.FEC{fec}}
}

func endOfLIB(f inet.Family) *ldpmsg.Notification {
	return &ldpmsg.Notification{Status: ldpmsg.Status{Code: ldpmsg.EndOfLIB}, FECs: []ldpmsg.FEC{ldpmsg.TypedWildcard(ldpmsg.FECPrefix, f)}}
}

func TestASessionBeginsWithAddressesThenLabelsThenEndOfLIB(t *testing.T) {
	const start = "initialization; keepalive; address [198.18.0.1 198.18.16.1]; label-mapping 198.18.0.1/32 3; " +
		"label-mapping 198.18.0.8/32 660001; label-mapping 198.18.0.9/32 660002"
	s := plainScript(t)
	s.expect(s.open(), start)
	s = plainScript(t)
	s.expect(s.open(ldpmsg.CapUnrecognizedNotification), start+"; end-of-lib wildcard prefix ipv4")
}

func TestEndOfLIBOrAPauseSynchronizesTheLink(t *testing.T) {
	s := plainScript(t)
	s.open()
	if s.say(endOfLIB(inet.IPv6)); s.Synchronized("l0") || !s.Busy() {
		t.Error("the link is synchronized before the labels of its family are there")
	}
	if s.say(endOfLIB(inet.IPv4)); !s.Synchronized("l0") || s.Busy() {
		t.Error("End-of-LIB has not synchronized the link")
	}

	s = plainScript(t)
	s.open()
	s.wait(time.Second)
	s.say(ldpmsg.Mapping(fecOf(behind), 100))
	if s.wait(quietPause - ms); s.Synchronized("l0") {
		t.Error("a mapping has not prolonged the wait")
	}
	if s.wait(ms); !s.Synchronized("l0") {
		t.Error("the pause has not synchronized the link")
	}
}

func TestUnfitInitializationsAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(*ldpmsg.Initialization) ldpmsg.Body{
		"bad-protocol-version":        func(m *ldpmsg.Initialization) ldpmsg.Body { m.Version = 2; return m },
		"rejected-bad-keepalive-time": func(m *ldpmsg.Initialization) ldpmsg.Body { m.KeepAliveTime = 0; return m },
		"rejected-no-hello":           func(m *ldpmsg.Initialization) ldpmsg.Body { m.Receiver.Space = 1; return m },
		"shutdown":                    func(*ldpmsg.Initialization) ldpmsg.Body { return &ldpmsg.KeepAlive{} },
	} {
		s := plainScript(t).dial()
		s.expect(s.say(spoil(s.initialization())), want+"; close")
	}
	s := plainScript(t).dial()
	s.expect(s.say(s.initialization(), ldpmsg.Mapping(fecOf(behind), 100)), "initialization; keepalive; shutdown; close")
}

func TestAnUnknownCapabilityIsRefusedOnlyWithoutTheUBit(t *testing.T) {
	for ignore, want := range map[bool]string{true: "initialization; keepalive", false: "unsupported-capability; shutdown; close"} {
		s := plainScript(t).dial()
		m := ldpmsg.Message{Body: s.initialization(), Other: []ldpmsg.TLV{{Type: 0x05ff, Ignore: ignore, Value: []byte{0x80}}}}
		pdu, _ := ldpmsg.Append(nil, neighbourID, ldpmsg.DefaultMaxPDULen, m)
		s.expect(s.feed(pdu), want)
	}
}

func TestANotificationBeforeTheSessionIsOperationalEndsIt(t *testing.T) {
	for code, backOff := range map[ldpmsg.Code]time.Duration{ldpmsg.UnsupportedCapability: firstBackOff, ldpmsg.Shutdown: firstPatience} {
		s := newScript(t, "198.18.0.3", [2]string{"198.18.0.3", "2001:db8::3"})
		if err := s.hear(inet.IPv4, ldpmsg.Hello{}); err != nil {
			t.Fatal(err)
		}
		s.conn = s.Advance(s.now).Dials[0].Conn
		s.Connected(s.now, s.conn, 30000)
		s.expect(s.say(ldpmsg.Notify(code)), "initialization; shutdown; close")
		if early, due := s.Advance(s.now.Add(backOff-ms)).Dials, s.Advance(s.now.Add(backOff)).Dials; len(early) != 0 || len(due) != 1 {
			t.Errorf("after %s the router does not wait %v", code, backOff)
		}
		if problem := s.peers[0].problem; !strings.Contains(problem, code.String()) {
			t.Errorf("after %s the problem is %q", code, problem)
		}
	}
}

func TestAPeerCannotAdvertiseWithoutLimit(t *testing.T) {
	s := plainScript(t)
	s.open()
	tree := func(id uint32) ldpmsg.FEC { return ldpmsg.P2MPFEC(inet.NumberedP2MP(channel.Root, id)) }
	address := func(a netip.Addr) ldpmsg.Body { return &ldpmsg.Address{Family: inet.IPv4, Addrs: []netip.Addr{a}} }
	s.say(ldpmsg.Mapping(fecOf(behind), 100), ldpmsg.Mapping(tree(1), 101))
	var addrs []netip.Addr
	for a := addr("10.0.0.0"); len(addrs) < maxAdvertised-2; a = a.Next() {
		addrs = append(addrs, a)
	}
	for _, m := range ldpmsg.Addresses(addrs, false, ldpmsg.DefaultMaxPDULen) {
		s.expect(s.say(m), "")
	}
	for _, more := range []ldpmsg.Body{ldpmsg.Mapping(fecOf(elsewhere), 102), ldpmsg.Mapping(tree(2), 102), address(behind)} {
		s.expect(s.say(more), "no-label-resources")
	}
	s.expect(s.say(address(addrs[0]), ldpmsg.Mapping(fecOf(behind), 103), ldpmsg.Mapping(tree(1), 101)), "label-release 198.18.0.9/32 100")
	s.say(ldpmsg.Withdraw(tree(1), 101))
	if s.expect(s.say(ldpmsg.Mapping(tree(2), 102)), ""); len(s.branches) != 1 {
		t.Errorf("the branches are %v", s.branches)
	}
}

func TestTheLowerKeepAliveTimeAndPDULengthHold(t *testing.T) {
	var many []netip.Addr
	for n := range 100 {
		many = append(many, loopback(n+20, inet.IPv4))
	}
	s := plainScript(t, many...).dial()
	m := s.initialization()
	m.KeepAliveTime, m.MaxPDULen, m.OnDemand = 6, 300, true
	if said := s.say(m, &ldpmsg.KeepAlive{}); strings.Count(said, "label-mapping") != 103 || s.conn.maxPDU != 300 {
		t.Errorf("in PDUs of %d octets the router has sent %s", s.conn.maxPDU, said)
	}
	s.expect(s.wait(2*time.Second), "keepalive")
	s.expect(s.wait(4*time.Second), "keepalive-timer-expired; close")

	s.dial().say(m, &ldpmsg.KeepAlive{})
	s.expect(s.say(&ldpmsg.Unknown{Kind: 0x3e00, Ignore: true, Value: make([]byte, 286)}), "")
	s.expect(s.say(&ldpmsg.Unknown{Kind: 0x3e00, Ignore: true, Value: make([]byte, 287)}), "bad-pdu-length; close")
}

func TestAdvisoryErrorsSpareTheSessionAndFatalOnesEndIt(t *testing.T) {
	mp2mp := ldpmsg.FEC{Type: ldpmsg.FECMP2MPDown, LSP: channel}
	for want, b := range map[string][]byte{
		"":                           encode(neighbourID, &ldpmsg.Unknown{Kind: 0x3e00, Ignore: true}, ldpmsg.Notify(0x99)),
		"unknown-message-type":       encode(neighbourID, &ldpmsg.Unknown{Kind: 0x3e00}),
		"unknown-fec":                encode(neighbourID, ldpmsg.Mapping(mp2mp, 100)),
		"malformed-tlv-value; close": encode(neighbourID, ldpmsg.Mapping(fecOf(behind), 7)),
		"bad-ldp-identifier; close":  encode(ldpmsg.ID{LSR: behind}, &ldpmsg.KeepAlive{}),
		"bad-pdu-length; close":      {0, 1, 0x10, 1},
		"shutdown; close":            encode(neighbourID, &ldpmsg.Initialization{}),
		"close":                      encode(neighbourID, ldpmsg.Notify(ldpmsg.Shutdown)),
	} {
		s := plainScript(t)
		s.open()
		s.say(ldpmsg.Mapping(fecOf(behind), 100))
		s.expect(s.feed(b), want)
		if _, kept := s.lsps[behind]; kept == strings.HasSuffix(want, "close") {
			t.Errorf("after %q the LSPs are %v", want, s.lsps)
		}
	}
}

func TestAPDUMayArriveOctetByOctet(t *testing.T) {
	s := plainScript(t).dial()
	for _, b := range encode(neighbourID, s.initialization(), &ldpmsg.KeepAlive{}, ldpmsg.Mapping(fecOf(behind), 100)) {
		s.feed([]byte{b})
	}
	s.expectLabel(100)
}

func TestWithdrawalsAndReplacedLabelsAreReleased(t *testing.T) {
	s := plainScript(t)
	s.open()
	s.say(ldpmsg.Mapping(fecOf(behind), 100))
	s.expect(s.say(ldpmsg.Mapping(fecOf(behind), 101)), "label-release 198.18.0.9/32 100")
	s.expect(s.say(ldpmsg.Withdraw(fecOf(behind), 100)), "label-release 198.18.0.9/32 100")
	s.expectLabel(101)
	s.expect(s.say(about(ldpmsg.TypeLabelWithdraw, fecOf(behind))), "label-release 198.18.0.9/32")
	s.expectLabel(0)
}

func TestWildcardsWithdrawWhatTheyCover(t *testing.T) {
	for fec, want := range map[ldpmsg.FEC][2]int{
		{Type: ldpmsg.FECWildcard}:                        {0, 0},
		ldpmsg.TypedWildcard(ldpmsg.FECPrefix, inet.IPv4): {0, 1},
		ldpmsg.TypedWildcard(ldpmsg.FECPrefix, inet.IPv6): {1, 1},
		ldpmsg.TypedWildcard(ldpmsg.FECP2MP, inet.IPv4):   {1, 0},
	} {
		s := plainScript(t)
		s.open()
		s.say(ldpmsg.Mapping(fecOf(behind), 100), ldpmsg.Mapping(ldpmsg.P2MPFEC(channel), 101))
		s.expect(s.say(about(ldpmsg.TypeLabelWithdraw, fec)), "label-release "+fec.String())
		if got := [2]int{len(s.lsps), len(s.branches)}; got != want {
			t.Errorf("%s leaves %v LSPs and trees, want %v", fec, got, want)
		}
	}
}

func TestLabelRequestsAreAnsweredAtOnce(t *testing.T) {
	s := plainScript(t)
	s.open(ldpmsg.CapUnrecognizedNotification)
	request := func(fec ldpmsg.FEC) string { return s.say(about(ldpmsg.TypeLabelRequest, fec)) }
	s.expect(request(fecOf(elsewhere)), "label-mapping 198.18.0.8/32 660001 for 77")
	s.expect(request(fecOf(behind)), "loop-detected")
	s.expect(request(fecOf(addr("192.0.2.1"))), "no-route")
	s.expect(request(ldpmsg.TypedWildcard(ldpmsg.FECPrefix, inet.IPv6)), "end-of-lib wildcard prefix ipv6")
	s.expect(request(ldpmsg.TypedWildcard(ldpmsg.FECPrefix, inet.IPv4)), "label-mapping 198.18.0.1/32 3 for 77; "+
		"label-mapping 198.18.0.8/32 660001 for 77; label-mapping 198.18.0.9/32 660002 for 77; end-of-lib wildcard prefix ipv4")
	s.expect(request(ldpmsg.TypedWildcard(ldpmsg.FECMP2MPUp, inet.IPv4)), "unknown-fec")
	abort := about(ldpmsg.TypeLabelAbort, fecOf(elsewhere))
	abort.HasRequestID, abort.RequestID = true, 77
	s.expect(s.say(abort), "")
}

func TestOnlyHostRoutesGetLabelsAndALostRouteIsWithdrawn(t *testing.T) {
	s := plainScript(t)
	s.open()
	s.SetRoutes([]config.Route{s.igp[0], {Prefix: netip.MustParsePrefix("192.0.2.0/24"), Interface: "l0"}})
	s.expect(s.wait(0), "label-withdraw 198.18.0.9/32 660002")
	if _, kept := s.labels[660002]; kept {
		t.Error("the label is still installed")
	}
}

func TestANextHopIsKnownByThePeersAddresses(t *testing.T) {
	s := plainScript(t)
	s.open()
	secondary := []netip.Addr{addr("198.18.16.77")}
	s.SetRoutes([]config.Route{{Prefix: host(behind), Interface: "l0", Via: secondary[0]}})
	s.say(ldpmsg.Mapping(fecOf(behind), 100))
	s.expectLabel(0)
	s.say(&ldpmsg.Address{Family: inet.IPv4, Addrs: secondary})
	s.expectLabel(100)
	s.say(&ldpmsg.Address{Family: inet.IPv4, Addrs: secondary, Withdraw: true})
	s.expectLabel(0)
}

func TestLinkLocalAndMappedAddressesGetNoBindings(t *testing.T) {
	unfit := []netip.Addr{addr("fe80::9"), addr("::ffff:192.0.2.1")}
	s := plainScript(t, unfit...)
	s.open()
	s.say(ldpmsg.Mapping(fecOf(unfit[0]), 100), ldpmsg.Mapping(fecOf(unfit[1]), 101))
	if rows := s.showBindings(strings.Clone); len(rows) != 4 {
		t.Errorf("the bindings are %+v", rows)
	}
}

func TestOneMappingAmongAThousandTouchesOneLSP(t *testing.T) {
	var many []netip.Addr
	var mappings []ldpmsg.Body
	for n := range 1000 {
		many = append(many, netip.AddrFrom4([4]byte{198, 19, byte(n >> 8), byte(n)}))
		mappings = append(mappings, ldpmsg.Mapping(fecOf(many[n]), inet.Label(100+n)))
	}
	s := plainScript(t, many...)
	s.open()
	s.say(mappings...)
	s.calls = nil
	s.Receive(s.now, s.conn, encode(neighbourID, ldpmsg.Mapping(fecOf(behind), 99)))
	stale := len(s.staleBindings)
	if s.wait(0); stale != 1 || len(s.calls) != 1 || len(s.lsps) != 1001 {
		t.Errorf("%d bindings were considered, for %v; there are %d LSPs", stale, s.calls, len(s.lsps))
	}
}

func TestTreesAreSignalledOnlyWhileThePeerHasTheCapability(t *testing.T) {
	s := plainScript(t)
	s.open()
	s.Join(inet.NumberedP2MP(behind, 1), inet.RD{}, forward.LabelEntry{Table: vrf})
	s.expect(s.wait(0), "")
	if tree := s.Show(strings.Clone).Trees[0]; tree.Reason != noCapability {
		t.Errorf("%+v", tree)
	}
	p2mp := []ldpmsg.TLVType{ldpmsg.CapP2MP}
	s.expect(s.say(&ldpmsg.CapabilityChange{Announced: p2mp}), "label-mapping p2mp root 198.18.0.9 lsp-id 1 900001")
	s.expect(s.say(&ldpmsg.CapabilityChange{Withdrawn: p2mp}), "label-withdraw p2mp root 198.18.0.9 lsp-id 1 900001")
}

func TestASecondFamilyIsAddedToARunningSession(t *testing.T) {
	s := plainScript(t)
	s.open(ldpmsg.CapTypedWildcard)
	for _, test := range []struct {
		hello ldpmsg.Hello
		want  string
	}{
		{ldpmsg.Hello{DualStack: true, Preference: ldpmsg.PreferIPv6}, "address [2001:db8::1 2001:db8:b:1::1 fe80::1]; " +
			"label-mapping 2001:db8::1/128 3; label-request wildcard prefix ipv6"},
		{ldpmsg.Hello{}, "address-withdraw [2001:db8::1 2001:db8:b:1::1 fe80::1]; label-withdraw 2001:db8::1/128 3"},
	} {
		if err := s.hear(inet.IPv4, test.hello); err != nil {
			t.Fatal(err)
		}
		s.expect(s.wait(0), test.want)
	}
}

func TestDualStackMismatchesEndTheSession(t *testing.T) {
	s := plainScript(t)
	s.open()
	if err := s.hear(inet.IPv4, ldpmsg.Hello{DualStack: true, Preference: ldpmsg.PreferIPv4}); err == nil {
		t.Error("a Hello with another preference was taken")
	}
	s.expect(s.wait(0), "transport-connection-mismatch; close")

	s = plainScript(t)
	s.open()
	if err := s.hear(inet.IPv6, ldpmsg.Hello{}); err != nil {
		t.Fatal(err)
	}
	s.expect(s.wait(0), "keepalive; dual-stack-noncompliance; close")
	s.expect(s.open(), "dual-stack-noncompliance; close")
}

func TestUnfitHellosAreRefused(t *testing.T) {
	fit := encode(neighbourID, &ldpmsg.Hello{Transport6: addr("2001:db8::2")})
	for want, test := range map[string]struct {
		hopLimit uint8
		pdu      []byte
	}{
		"hop limit":         {254, fit},
		"PDU length":        {255, fit[:len(fit)-1]},
		"transport address": {255, encode(neighbourID, &ldpmsg.Hello{})},
		"targeted":          {255, encode(neighbourID, &ldpmsg.Hello{Targeted: true})},
		"own LSR ID":        {255, encode(ldpmsg.ID{LSR: addr("198.18.0.1")}, &ldpmsg.Hello{})},
		"outside a session": {255, encode(neighbourID, &ldpmsg.KeepAlive{})},
	} {
		s := plainScript(t)
		if err := s.ReceiveHello(s.now, "l0", addr("fe80::2"), test.hopLimit, test.pdu); err == nil || !strings.Contains(err.Error(), want) || len(s.peers) > 0 {
			t.Errorf("want an error about %q, got %v", want, err)
		}
	}
}

func TestConnectionsThatSayNothingAreLimitedAndEnded(t *testing.T) {
	s := plainScript(t)
	for range 1 + spareStrangers {
		s.dial()
	}
	if s.dial().conn != nil || strings.Count(s.wait(openingTime), "close") != 1+spareStrangers || s.dial().conn == nil {
		t.Errorf("there are %d unidentified connections", len(s.strangers))
	}
}

func TestGarbageOnOneSessionHarmsNoOther(t *testing.T) {
	w := newNetwork(t, 4, double, line...).apply(soon)
	w.join(channel, 2)
	random, r := rand.New(rand.NewPCG(1, 1)), w.routers[2]
	wrapped := ldpmsg.Recursive{Inner: channel, VPN: true}.Wrap(loopback(2, inet.IPv4))
	sound := encode(w.routers[3].id, ldpmsg.Mapping(fecOf(loopback(0, inet.IPv6)), 100), ldpmsg.Mapping(ldpmsg.P2MPFEC(wrapped), 101),
		about(ldpmsg.TypeLabelRequest, ldpmsg.TypedWildcard(ldpmsg.FECP2MP, inet.IPv4)), endOfLIB(inet.IPv4))
	for range 300 {
		garbage := slices.Clone(sound)
		for range 1 + random.IntN(3) {
			garbage[random.IntN(len(garbage))] = byte(random.Uint32())
		}
		w.pass(2 * time.Second)
		if c := r.link("l2").neighbour().session(); c != nil {
			r.Receive(w.now, c, garbage)
		}
		w.pass(soon)
		w.expectTree(0, channel, 2)
		if _, err := w.follow(r, loopback(0, inet.IPv6)); err != nil {
			t.Fatal(err)
		}
	}
	if spared, hit := w.neighbour(2, "l1"), w.neighbour(2, "l2"); spared.Downs != 0 || hit.Downs < 100 || r.errors < 100 {
		t.Errorf("after %d errors the neighbours are %+v and %+v", r.errors, spared, hit)
	}
}

// replay feeds the router what the dialling neighbour of a capture has sent. The Hellos are those of the given LSR IDs.
// The router takes the ID that the dialled neighbour had in each family.
func (s *script) replay(name string, receivers [2]netip.Addr, lsrs ...string) {
	conns := map[uint16]*Conn{}
	for _, b := range nettest.Capture(s.T, name) {
		const tcp, udpHeaderLen = 6, 8
		ip, err := packet.ParseIP(b)
		if err != nil || len(ip.Payload) < 20 || binary.BigEndian.Uint16(ip.Payload[2:]) != ldpmsg.Port {
			continue
		}
		port := binary.BigEndian.Uint16(ip.Payload)
		if ip.Protocol == tcp {
			if conns[port] == nil {
				conns[port] = s.Accept(s.now, netip.AddrPortFrom(ip.Dst, ldpmsg.Port), netip.AddrPortFrom(ip.Src, port))
			}
			s.id.LSR = inet.Pick(inet.FamilyOf(ip.Dst), receivers[0], receivers[1])
			s.Receive(s.now, conns[port], ip.Payload[ip.Payload[12]>>4*4:])
		} else if pdu, _ := ldpmsg.Decode(ip.Payload[udpHeaderLen:]); ip.Protocol == packet.UDP && slices.Contains(lsrs, pdu.From.LSR.String()) {
			if err := s.ReceiveHello(s.now, "l0", ip.Src, ip.TTL, ip.Payload[udpHeaderLen:]); err != nil {
				s.Error(err)
			}
		}
		for _, receipt := range s.Advance(s.now).Received {
			if receipt.Err != nil {
				s.Error(receipt.Err)
			}
		}
	}
	if s.wait(quietPause); !s.Synchronized("l0") {
		s.Errorf("the link is not synchronized: %+v", s.Show(strings.Clone).Neighbours)
	}
}

func TestFRRsSessionGivesItsLabels(t *testing.T) {
	s := newScript(t, "198.18.0.2", [2]string{"198.18.0.2", "2001:db8::2"}, addr("198.18.0.1"), addr("198.18.0.3"), addr("2001:db8::1"))
	s.replay("frr-ldp-igp-bfd.pcap", [2]netip.Addr{s.id.LSR, s.id.LSR}, "198.18.0.3")
	for to, want := range map[string]inet.Label{"198.18.0.1": 16, "198.18.0.3": inet.ImplicitNull, "2001:db8::1": 18} {
		if got := s.lsps[addr(to)]; got.Label != want {
			t.Errorf("the LSP to %s is %+v, want label %d", to, got, want)
		}
	}
}

// freeRtr has a session, and an LSR ID, for each family.
func TestFreeRtrsSessionsGiveTheirLabelsAndBranches(t *testing.T) {
	s := newScript(t, "198.18.16.1", [2]string{"198.18.16.1", "2001:db8:b:1::1"}, addr("198.18.0.3"), addr("2001:db8::3"))
	s.replay("freertr-ldp-mldp.pcap", [2]netip.Addr{s.id.LSR, addr("0.0.0.1")}, "198.18.16.2", "0.0.0.2")
	if v4, v6 := s.lsps[addr("198.18.0.3")], s.lsps[addr("2001:db8::3")]; v4.Label != 1026681 || v6.Label != 907946 {
		t.Errorf("the LSPs are %+v", s.lsps)
	}
	trees := s.Show(strings.Clone).Trees
	if len(trees) != 2 || trees[0].P2MP != inet.NumberedP2MP(addr("198.18.0.1"), 0x4ae0126e) || trees[0].Branches[0].Label != 460237 ||
		trees[1].P2MP != inet.NumberedP2MP(addr("2001:db8::1"), 0x1289413a) || trees[1].Branches[0].Label != 109235 {
		t.Errorf("the trees are %+v", trees)
	}
}

func TestAnIPv6NextHopNeedNotBeAmongThePeersAddresses(t *testing.T) {
	behind6 := addr("2001:db8::9")
	s := plainScript(t, behind6)
	if err := s.hear(inet.IPv6, ldpmsg.Hello{}); err != nil {
		t.Fatal(err)
	}
	s.conn = s.Accept(s.now, netip.MustParseAddrPort("[2001:db8::1]:646"), netip.MustParseAddrPort("[2001:db8::2]:30000"))
	s.say(s.initialization(), &ldpmsg.KeepAlive{}, &ldpmsg.Address{Family: inet.IPv6, Addrs: []netip.Addr{addr("2001:db8::2")}},
		ldpmsg.Mapping(fecOf(behind6), 100))
	if got := s.lsps[behind6].Label; got != 100 {
		t.Errorf("the LSP has label %d, want 100", got)
	}
}
