package config

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"mvpnlab/internal/model/setting"
)

// BFDInterval is a link's own BFD interval. Zero leaves the choice to the router.
type BFDInterval time.Duration

// BFDOff turns BFD off on a link.
const BFDOff BFDInterval = -1

const bfdValues = "`off`, or 10ms to 1m"

func (b BFDInterval) String() string {
	if b == BFDOff {
		return "off"
	}
	return time.Duration(b).String()
}

// MarshalText writes the interval as a lab file does.
func (b BFDInterval) MarshalText() ([]byte, error) { return []byte(b.String()), nil }

// UnmarshalText reads what MarshalText writes.
func (b *BFDInterval) UnmarshalText(text []byte) (err error) {
	*b, err = parseBFDInterval(string(text))
	return err
}

func parseBFDInterval(text string) (BFDInterval, error) {
	if on, err := setting.ParseBool(text); err == nil && !on || strings.EqualFold(text, "0s") {
		return BFDOff, nil
	}
	d, err := setting.ParseDuration(text)
	if err != nil || d < 10*time.Millisecond || d > time.Minute {
		return 0, errors.New(`it takes "off", or a time from 10ms to 1m, such as "50ms"`)
	}
	return BFDInterval(d), nil
}

// BFDOverride declares a link's bfd setting.
func BFDOverride[T any](field func(*T) *BFDInterval) setting.Setting[T] {
	return setting.Value("bfd", bfdValues, "", "The BFD interval of both ends, in place of the routers' own.", field, parseBFDInterval)
}

// BFDOf returns the BFD timers in force on an interface. The interval is zero where BFD is off, as it is on every LAN.
func BFDOf(r *Router, i *Interface) (interval time.Duration, multiplier uint8) {
	if i.Kind == KindLAN {
		return 0, 0
	}
	return max(cmp.Or(time.Duration(i.BFD), r.Settings.BFD), 0), cmp.Or(i.BFDMultiplier, r.Settings.BFDMultiplier)
}
