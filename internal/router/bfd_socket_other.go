//go:build !linux

package router

import "errors"

func openUDPBFD(bfdEnds, func()) (bfdSocket, error) { return nil, errors.ErrUnsupported }
