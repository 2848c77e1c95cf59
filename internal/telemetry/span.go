package telemetry

import (
	"context"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"
)

// Span is one step of a request. The zero Span does nothing.
type Span struct{ span trace.Span }

// StartSpan starts a child of the span in ctx, if that one is recording.
func StartSpan(ctx context.Context, name string) Span {
	parent := trace.SpanFromContext(ctx)
	if !parent.IsRecording() {
		return Span{}
	}
	// Caddy sets no global provider.
	_, span := parent.TracerProvider().Tracer(scopeName).Start(ctx, name)
	return Span{span}
}

// Recording reports whether attributes are worth making.
func (s Span) Recording() bool { return s.span != nil }

// Set adds an attribute.
func (s Span) Set(key, value string) {
	if s.span != nil {
		s.span.SetAttributes(attribute.String(key, value))
	}
}

// End ends the span, as failed if err is not nil. A refusal is no failure.
func (s Span) End(err error) {
	if s.span == nil {
		return
	}
	if err != nil {
		s.span.SetStatus(codes.Error, err.Error())
	}
	s.span.End()
}
