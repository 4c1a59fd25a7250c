package relay

import (
	"math/rand/v2"
	"testing"
	"time"

	"mvpnlab/internal/model/plan"
)

// carry puts numbered frames on a line, one every interval, and returns when each that arrived did so, in their order.
func carry(i plan.Impairment, count, size int, interval time.Duration) (numbers []int, times []time.Duration) {
	l, start := line{impairment: i, random: rand.New(rand.NewPCG(1, 2))}, time.Unix(0, 0)
	for n := range count {
		frame := make([]byte, size)
		frame[0], frame[1] = byte(n>>8), byte(n)
		l.put(start.Add(time.Duration(n)*interval), frame)
	}
	for now := start; ; {
		frame, wait := l.take(now)
		if frame != nil {
			numbers, times = append(numbers, int(frame[0])<<8|int(frame[1])), append(times, now.Sub(start))
		} else if wait == 0 {
			return numbers, times
		}
		now = now.Add(wait)
	}
}

func TestRateSpacesFramesAndDelayFollows(t *testing.T) {
	_, times := carry(plan.Impairment{Rate: 1_000_000, Delay: 5 * time.Millisecond}, 3, 1250, 0)
	for n, want := range []int64{15, 25, 35} {
		if times[n].Milliseconds() != want {
			t.Errorf("frame %d arrived after %s, want %d ms", n, times[n], want)
		}
	}
}

func TestOnlyASlowLinksQueueOverflows(t *testing.T) {
	if numbers, _ := carry(plan.Impairment{Rate: 1000}, 3000, 64, 0); len(numbers) != QueueLimit {
		t.Errorf("a slow link kept %d frames", len(numbers))
	}
	if numbers, _ := carry(plan.Impairment{Delay: time.Second}, 3000, 64, 0); len(numbers) != 3000 {
		t.Errorf("a long link kept %d frames", len(numbers))
	}
}

func TestLossTakesItsShare(t *testing.T) {
	for loss, want := range map[plan.Percent][2]int{0: {10000, 10000}, 10: {8900, 9100}, 100: {0, 0}} {
		if numbers, _ := carry(plan.Impairment{Loss: loss}, 10000, 64, 0); len(numbers) < want[0] || len(numbers) > want[1] {
			t.Errorf("%d of 10000 frames arrived at a loss of %s", len(numbers), loss)
		}
	}
}

func TestJitterVariesTheDelayWithinItsBoundsAndKeepsTheOrder(t *testing.T) {
	const ms = time.Millisecond
	numbers, times := carry(plan.Impairment{Delay: 10 * ms, Jitter: 4 * ms}, 1000, 64, 3*ms)
	least, most := time.Hour, time.Duration(0)
	for n, number := range numbers {
		if number != n {
			t.Fatalf("frame %d arrived in place %d", number, n)
		}
		delay := times[n] - time.Duration(n)*3*ms
		least, most = min(least, delay), max(most, delay)
	}
	if least < 6*ms || least > 7*ms || most < 13*ms || most > 14*ms {
		t.Errorf("delays were between %s and %s", least, most)
	}
}

func TestFramesThatWaitedForTheCPUMakeOneStall(t *testing.T) {
	const ms = time.Millisecond
	l, start := line{impairment: plan.Impairment{Delay: 10 * ms}, random: rand.New(rand.NewPCG(1, 2))}, time.Unix(0, 0)
	for n := range 4 {
		l.put(start.Add(time.Duration(n)*20*ms), nil)
	}
	for _, at := range []time.Duration{11 * ms, 130 * ms, 130 * ms, 131 * ms} {
		l.take(start.Add(at))
	}
	if want := (Stall{start.Add(130 * ms), 100 * ms}); len(l.stalls) != 1 || l.stalls[0] != want {
		t.Errorf("the stalls are %v, want only %v", l.stalls, want)
	}
}
