package bgpmsg

import (
	"fmt"
	"unicode/utf8"
)

// Notification is a NOTIFICATION message (RFC 4271 section 4.5).
type Notification struct {
	Code, Subcode uint8
	Data          []byte
}

// Error codes.
const (
	CodeHeader       = 1
	CodeOpen         = 2
	CodeUpdate       = 3
	CodeHoldTimer    = 4
	CodeFSM          = 5
	CodeCease        = 6
	CodeRouteRefresh = 7
)

// Subcodes of CodeHeader.
const (
	HeaderNotSynchronized = 1
	HeaderBadLength       = 2
	HeaderBadType         = 3
)

// Subcodes of CodeOpen.
const (
	OpenBadVersion           = 1
	OpenBadPeerAS            = 2
	OpenBadIdentifier        = 3
	OpenUnsupportedParameter = 4
	OpenBadHoldTime          = 6
)

// Subcodes of CodeUpdate that survive RFC 7606.
const (
	UpdateMalformedAttributes = 1
	UpdateUnknownWellKnown    = 2
	UpdateOptionalAttribute   = 9
	UpdateInvalidNetwork      = 10
)

// Subcodes of CodeFSM (RFC 6608): the state in which the unexpected message came.
const (
	FSMInOpenSent    = 1
	FSMInOpenConfirm = 2
	FSMInEstablished = 3
)

// Subcodes of CodeCease (RFC 4486 and RFC 9384).
const (
	CeaseShutdown     = 2
	CeaseDeconfigured = 3
	CeaseReset        = 4
	CeaseConfigChange = 6
	CeaseCollision    = 7
	CeaseBFDDown      = 10
)

// notificationNames has a row for each code: its name, then those of its subcodes.
var notificationNames = [...][]string{
	CodeHeader: {"message header error", "connection not synchronized", "bad message length", "bad message type"},
	CodeOpen: {
		"OPEN message error", "unsupported version", "bad peer AS", "bad BGP identifier",
		"unsupported optional parameter", "", "unacceptable hold time", "unsupported capability",
	},
	CodeUpdate: {
		"UPDATE message error", "malformed attribute list", "unrecognized well-known attribute",
		"missing well-known attribute", "attribute flags error", "attribute length error", "invalid ORIGIN", "",
		"invalid NEXT_HOP", "optional attribute error", "invalid network field", "malformed AS_PATH",
	},
	CodeHoldTimer: {"hold timer expired"},
	CodeFSM: {
		"finite state machine error", "unexpected message in OpenSent", "unexpected message in OpenConfirm",
		"unexpected message in Established",
	},
	CodeCease: {
		"cease", "maximum number of prefixes reached", "administrative shutdown", "peer de-configured",
		"administrative reset", "connection rejected", "other configuration change", "connection collision resolution",
		"out of resources", "", "BFD down",
	},
	CodeRouteRefresh: {"ROUTE-REFRESH message error", "invalid message length"},
}

// String names the code and subcode, and quotes a shutdown communication (RFC 9003).
func (n Notification) String() string {
	if n.Code == 0 || int(n.Code) >= len(notificationNames) {
		return fmt.Sprintf("error code %d, subcode %d", n.Code, n.Subcode)
	}
	names := notificationNames[n.Code]
	switch {
	case n.Subcode == 0:
		return names[0]
	case int(n.Subcode) >= len(names) || names[n.Subcode] == "":
		return fmt.Sprintf("%s: subcode %d", names[0], n.Subcode)
	}
	s := names[0] + ": " + names[n.Subcode]
	if n.Code == CodeCease && (n.Subcode == CeaseShutdown || n.Subcode == CeaseReset) &&
		len(n.Data) > 1 && int(n.Data[0]) == len(n.Data)-1 && utf8.Valid(n.Data[1:]) {
		s += fmt.Sprintf(" %q", n.Data[1:])
	}
	return s
}

func (Notification) Type() MessageType { return TypeNotification }

// Append encodes the message. Data that does not fit is cut off.
func (n Notification) Append(dst []byte) []byte {
	start := len(dst)
	dst = append(appendHeader(dst, TypeNotification), n.Code, n.Subcode)
	return finishMessage(append(dst, n.Data[:min(len(n.Data), MaxMessageLen-HeaderLen-2)]...), start)
}
