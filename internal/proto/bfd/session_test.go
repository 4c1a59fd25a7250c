package bfd

import (
	"errors"
	"testing"
	"time"

	"mvpnlab/internal/wire/bfdmsg"
)

const (
	ms           = time.Millisecond
	ours, theirs = 11, 22

	adminDown, down, initial, up = bfdmsg.AdminDown, bfdmsg.Down, bfdmsg.Init, bfdmsg.Up
)

// bench holds a session at 50 ms times 3, and plays its neighbour and its clock.
type bench struct {
	*testing.T
	*Session
	now time.Time
	// peer is what the neighbour sends.
	peer bfdmsg.Control
}

func newBench(t *testing.T, state bfdmsg.State) *bench {
	b := &bench{t, New(ours, 50*ms, 3), time.Unix(1e9, 0), bfdmsg.Control{
		DetectMult: 3, MyDiscriminator: theirs, YourDiscriminator: ours, DesiredMinTx: 50 * ms, RequiredMinRx: 50 * ms,
	}}
	b.step()
	switch state {
	case adminDown:
		b.Disable()
	case initial:
		b.hear(down)
	case up:
		b.hear(initial)
		b.hear(up, final)
		b.hear(up)
	}
	b.step()
	return b
}

func final(c *bfdmsg.Control) { c.Final = true }
func poll(c *bfdmsg.Control)  { c.Poll = true }

func (b *bench) step() (sent []bfdmsg.Control) {
	b.Tick(b.now)
	for c, ok := b.Transmit(b.now); ok; c, ok = b.Transmit(b.now) {
		sent = append(sent, c)
	}
	return sent
}

// hear gives the session a packet, and returns those that it sends at once.
func (b *bench) hear(state bfdmsg.State, edits ...func(*bfdmsg.Control)) []bfdmsg.Control {
	b.Helper()
	c := b.peer
	c.State = state
	for _, edit := range edits {
		edit(&c)
	}
	if err := b.Receive(b.now, &c); err != nil {
		b.Fatal(err)
	}
	return b.step()
}

// pass runs the session's timers, and returns when it sent packets.
func (b *bench) pass(d time.Duration) (times []time.Time) {
	end := b.now.Add(d)
	for next := b.NextDeadline(); !next.IsZero() && !next.After(end); next = b.NextDeadline() {
		b.now = next
		for range b.step() {
			times = append(times, b.now)
		}
	}
	b.now = end
	return times
}

// converse passes the time with a neighbour that says Up every 50 ms.
func (b *bench) converse(d time.Duration) (times []time.Time) {
	for range d / (50 * ms) {
		for range b.hear(up) {
			times = append(times, b.now)
		}
		times = append(times, b.pass(50*ms)...)
	}
	return times
}

func (b *bench) expectState(want bfdmsg.State) {
	b.Helper()
	if got := b.Status(); got.State != want {
		b.Fatalf("the session is %+v, want %v", got, want)
	}
}

// expectGaps checks that the gaps between packets fill a range and stay within it.
func (b *bench) expectGaps(times []time.Time, least, most time.Duration) {
	b.Helper()
	shortest, longest := time.Hour, time.Duration(0)
	for i := 1; i < len(times); i++ {
		gap := times[i].Sub(times[i-1])
		shortest, longest = min(shortest, gap), max(longest, gap)
	}
	if slack := (most - least) / 4; shortest < least || shortest > least+slack || longest > most || longest < most-slack {
		b.Fatalf("the gaps between %d packets are %v to %v, want %v to %v", len(times), shortest, longest, least, most)
	}
}

func TestStateMachineFollowsRFC5880(t *testing.T) {
	for from, after := range map[bfdmsg.State][4]bfdmsg.State{ // on hearing AdminDown, Down, Init and Up
		adminDown: {adminDown, adminDown, adminDown, adminDown},
		down:      {down, initial, up, down},
		initial:   {down, initial, up, up},
		up:        {down, down, up, up},
	} {
		for heard, want := range after {
			b := newBench(t, from)
			sent := b.hear(bfdmsg.State(heard))
			got := b.Status()
			if got.State != want || got.Failed != (from == up && heard == int(down)) {
				t.Errorf("%v hears %v and is %+v, want %v", from, bfdmsg.State(heard), got, want)
			}
			if want != from && (len(sent) != 1 || sent[0].State != want || (sent[0].Diagnostic == bfdmsg.NeighbourDown) != (want == down)) {
				t.Errorf("going from %v to %v, it sends %+v at once", from, want, sent)
			}
		}
	}
}

func TestTwoSessionsSettleWithoutWaitingForATimer(t *testing.T) {
	now, ends := time.Unix(1e9, 0), [2]*Session{New(ours, 50*ms, 3), New(theirs, 200*ms, 5)}
	ends[0].Transmit(now) // the other end is not listening yet
	for turn := range 10 {
		for c, ok := ends[turn%2].Transmit(now); ok; c, ok = ends[turn%2].Transmit(now) {
			if err := ends[1-turn%2].Receive(now, &c); err != nil || c.Poll && c.Final {
				t.Fatalf("%+v: %v", c, err)
			}
		}
	}
	for i, detection := range []time.Duration{time.Second, 600 * ms} {
		if got := ends[i].Status(); !got.Settled || got.Interval != 200*ms || got.DetectionTime != detection {
			t.Errorf("end %d is %+v, want 200ms and %v", i, got, detection)
		}
	}
}

func TestSessionIsNotSettledUntilBothEndsHaveTheirFastTimers(t *testing.T) {
	b := newBench(t, down)
	b.hear(initial)
	if b.hear(up, final, func(c *bfdmsg.Control) { c.DesiredMinTx = time.Second }); b.Status().Settled {
		t.Error("it is settled while the neighbour has only answered the Poll")
	}
	b = newBench(t, initial)
	if b.hear(up); b.Status().Settled {
		t.Error("it is settled while its Poll is unanswered")
	}
	if b.hear(up, final); !b.Status().Settled {
		t.Error("it is not settled")
	}
}

func TestPacketsForOtherSessionsOrWithAuthenticationAreDiscarded(t *testing.T) {
	b := newBench(t, up)
	other, signed := b.peer, b.peer
	other.YourDiscriminator, signed.Authentication = ours+1, "\x01\x04\x00a"
	b.pass(100 * ms)
	if err := b.Receive(b.now, &other); !errors.Is(err, ErrOtherSession) {
		t.Errorf("another session's packet: %v", err)
	}
	if b.Receive(b.now, &signed) == nil {
		t.Error("a packet with authentication is accepted")
	}
	b.expectState(up)
	b.pass(50 * ms)
	b.expectState(down)
}

func TestSilenceForTheDetectionTimeIsAFailure(t *testing.T) {
	b := newBench(t, up)
	b.peer.DetectMult, b.peer.DesiredMinTx = 4, 70*ms
	b.hear(up)
	b.pass(280*ms - 1)
	b.expectState(up)
	b.now = b.now.Add(1)
	want := bfdmsg.Control{
		Diagnostic: bfdmsg.DetectionTimeExpired, State: down, DetectMult: 3, MyDiscriminator: ours, DesiredMinTx: time.Second, RequiredMinRx: 50 * ms,
	}
	if sent := b.step(); len(sent) != 1 || sent[0] != want {
		t.Fatalf("it sends %+v, want %+v", sent, want)
	}
	if b.hear(down); !b.Status().Failed || b.Status().Failures != 1 {
		t.Errorf("in Init it is %+v", b.Status())
	}
	if b.hear(adminDown); b.Status().Failed {
		t.Error("it is still failed after the neighbour's AdminDown")
	}

	b = newBench(t, initial)
	if b.pass(150 * ms); b.Status().State != down || b.Status().Failed {
		t.Errorf("a session that timed out in Init is %+v", b.Status())
	}
}

func TestPeriodicPacketsAreJitteredAndSlowWhileNotUp(t *testing.T) {
	b := newBench(t, down)
	b.expectGaps(b.pass(200*time.Second), 750*ms, time.Second)
	b = newBench(t, up)
	b.expectGaps(b.converse(10*time.Second), 37500*time.Microsecond, 50*ms)
	b.Configure(50*ms, 1)
	b.expectGaps(b.converse(10*time.Second), 37500*time.Microsecond, 45*ms)
	b.Configure(50*ms, 3)
	b.peer.RequiredMinRx = 200 * ms
	b.expectGaps(b.converse(40*time.Second), 150*ms, 200*ms)
	b.peer.RequiredMinRx = time.Hour
	b.converse(time.Second)
	b.peer.RequiredMinRx = 50 * ms
	if sent := b.hear(up); len(sent) != 1 {
		t.Errorf("it sends %d packets when the neighbour lowers its interval", len(sent))
	}
}

func TestPollIsAnsweredAtOnceWithFinalAlone(t *testing.T) {
	b := newBench(t, initial)
	sent := b.hear(up, poll)
	if len(sent) != 2 || !sent[0].Poll || sent[0].Final || sent[1].Poll || !sent[1].Final {
		t.Errorf("it sends %+v, want its own Poll and then a Final", sent)
	}
}

func TestTimersChangeOnlyOnceTheNeighbourKnows(t *testing.T) {
	b := newBench(t, up)
	expect := func(interval, detection time.Duration) {
		t.Helper()
		if got := b.Status(); got.Interval != interval || got.DetectionTime != detection {
			t.Fatalf("the session is %+v, want %v and %v", got, interval, detection)
		}
	}
	b.Configure(400*ms, 3)
	if sent := b.step(); len(sent) != 1 || !sent[0].Poll || sent[0].DesiredMinTx != 400*ms || sent[0].RequiredMinRx != 400*ms {
		t.Fatalf("it sends %+v", sent)
	}
	expect(50*ms, 1200*ms)

	// A second change waits for the end of the first Poll Sequence, and for a packet without Final.
	b.Configure(100*ms, 3)
	if sent := append(b.hear(up), b.hear(up, final)...); len(sent) > 0 {
		t.Fatalf("it sends %+v too early", sent)
	}
	expect(400*ms, 1200*ms)
	if sent := b.hear(up); len(sent) != 1 || !sent[0].Poll || sent[0].DesiredMinTx != 100*ms {
		t.Fatalf("it sends %+v", sent)
	}
	expect(100*ms, 1200*ms)
	b.hear(up, final)
	expect(100*ms, 300*ms)
}

func TestNeighbourCanStopPeriodicPackets(t *testing.T) {
	for name, stop := range map[string]func(*bfdmsg.Control){
		"Demand":               func(c *bfdmsg.Control) { c.Demand = true },
		"zero Required Min RX": func(c *bfdmsg.Control) { c.RequiredMinRx = 0 },
	} {
		b := newBench(t, up)
		stop(&b.peer)
		if sent := b.converse(time.Second); len(sent) > 0 || b.Patience() != 0 {
			t.Errorf("%s: it sends %d packets, and thinks that the neighbour waits %v", name, len(sent), b.Patience())
		}
		if sent := b.hear(up, poll); len(sent) != 1 || !sent[0].Final {
			t.Errorf("%s: a Poll is answered with %+v", name, sent)
		}
		b.Configure(60*ms, 3)
		if polls := b.converse(time.Second); len(polls) > 1 != b.peer.Demand {
			t.Errorf("%s: it sends %d Polls", name, len(polls))
		}
		if sent := b.pass(4 * time.Second); len(sent) < 4 {
			t.Errorf("%s: it sends %d packets after the neighbour has gone", name, len(sent))
		}
	}
}

func TestDisabledSessionSaysAdminDownAndCanBeEnabled(t *testing.T) {
	b := newBench(t, up)
	b.Disable()
	if sent := b.step(); len(sent) != 1 || sent[0].State != adminDown || sent[0].Diagnostic != bfdmsg.AdministrativelyDown {
		t.Fatalf("it sends %+v", sent)
	}
	if sent := b.pass(3 * time.Second); len(sent) < 3 || b.Status().Failures > 0 {
		t.Errorf("it sends %d more packets and is %+v", len(sent), b.Status())
	}
	b.Configure(50*ms, 3)
	b.expectState(down)
}

// sleep lets time pass in which the session's owner does not run.
func (b *bench) sleep(d time.Duration) {
	due := b.NextDeadline()
	b.now = b.now.Add(d)
	b.Overslept(due, b.now)
	b.step()
}

func TestAPauseOfTheOwnerIsNotTheNeighboursSilence(t *testing.T) {
	for _, multiplier := range []uint8{2, 3} {
		for silent := time.Duration(0); silent < time.Duration(multiplier)*50*ms; silent += 7 * ms {
			for pause := 60 * ms; pause < time.Second; pause += 13 * ms {
				b := newBench(t, up)
				b.peer.DetectMult, b.peer.RequiredMinRx = multiplier, time.Second
				b.hear(up)
				b.pass(silent)
				b.sleep(pause)
				b.pass(45 * ms) // in which the neighbour, which was paused too, gets its turn
				b.expectState(up)
				b.pass(105 * ms)
				b.expectState(down)
			}
		}
	}
}

func TestSeveralPausesInOneSilenceAreAllDiscounted(t *testing.T) {
	b := newBench(t, up)
	b.peer.DetectMult = 5
	b.hear(up)
	for range 4 {
		b.sleep(time.Second)
	}
	b.expectState(up)
}

func TestAnOwnerThatIsAlwaysLateStillFindsAFailure(t *testing.T) {
	b := newBench(t, up)
	for range 7 {
		b.sleep(b.NextDeadline().Sub(b.now) + 20*ms)
	}
	b.expectState(down)
}

func TestAPauseBeforeTheLastPacketDoesNotDelayAFailure(t *testing.T) {
	b := newBench(t, up)
	// The owner is paused after it has read the time for Tick, and before it reads a packet.
	last := b.peer
	last.State = up
	if err := b.Receive(b.now.Add(time.Second), &last); err != nil {
		t.Fatal(err)
	}
	b.step()
	b.sleep(time.Second)
	b.pass(150 * ms)
	b.expectState(down)
}
