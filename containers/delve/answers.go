package main

import (
	"encoding/json"
	"reflect"
	"strings"

	"github.com/go-delve/delve/pkg/proc"
	"github.com/go-delve/delve/service/dap"
	protocol "github.com/google/go-dap"
)

// Delve cuts a value that has members at this length, unless it is asked for as a whole.
const usualValueLength = 256

// reprint gives Delve's answer to "variables" or "evaluate" with the values as printer has them.
func (s *server) reprint(asked request, answer []byte) (amended []byte) {
	// Delve's own answer is better than a panic, which would end Delve with its breakpoints set.
	defer func() {
		if recover() != nil {
			amended = answer
		}
	}()
	if asked.Command == "variables" {
		var response protocol.VariablesResponse
		json.Unmarshal(answer, &response)
		s.reprintMembers(asked, response.Body.Variables)
		amended, _ = json.Marshal(response)
	} else {
		var response protocol.EvaluateResponse
		json.Unmarshal(answer, &response)
		s.reprintResult(asked, &response.Body)
		amended, _ = json.Marshal(response)
	}
	return amended
}

func (s *server) reprintResult(asked request, body *protocol.EvaluateResponseBody) {
	expression := strings.TrimSpace(asked.Arguments.Expression)
	variable := s.variable(body.VariablesReference)
	if strings.HasPrefix(expression, "call ") {
		if variable != nil {
			body.Result = s.printResults(variable.Children, body.Result)
		}
		return
	}
	if body.Type == "uint8" && followsGenericPointer(expression, func(part string) *proc.Variable { return s.evaluate(asked, part) }) {
		body.Result, body.Type = ofGenericType, ""
		return
	}
	if variable == nil {
		// Delve keeps only what has members. Evaluating has no effects, so it can be done again.
		variable = s.evaluate(asked, expression)
	}
	isWhole := asked.Arguments.Context == "clipboard" || asked.Arguments.Context == "variables"
	s.replace(variable, isWhole, &body.Result, &body.VariablesReference)
}

func (s *server) printResults(results []proc.Variable, delves string) string {
	p := s.printer()
	texts := make([]string, len(results))
	for index := range results {
		texts[index] = p.print(&results[index])
	}
	if !p.changed {
		return delves
	}
	return strings.Join(texts, ", ")
}

func (s *server) reprintMembers(asked request, rows []protocol.Variable) {
	parent := s.variable(asked.Arguments.VariablesReference)
	if page := asked.Arguments; page.Filter == "indexed" {
		config := dap.DefaultLoadConfig
		config.MaxArrayValues = page.Count
		parent, _ = s.attached().LoadResliced(parent, page.Start, config)
	}
	markGenericEntries(parent)
	next := 0
	for index := range rows {
		row := &rows[index]
		if row.Name == "len()" || row.Name == "string()" {
			continue
		}
		// One row has both a key and its value, unless each has members.
		if parent.Kind == reflect.Map && next%2 == 0 && !strings.HasPrefix(row.Name, "[key ") {
			s.replace(&parent.Children[next], false, &row.Name, new(int))
			next++
		}
		s.replace(&parent.Children[next], false, &row.Value, &row.VariablesReference)
		next++
	}
}

func (s *server) replace(variable *proc.Variable, isWhole bool, text *string, reference *int) {
	if variable == nil {
		return
	}
	p := s.printer()
	printed := p.print(variable)
	if !p.changed {
		return
	}
	if len(printed) > usualValueLength && !isWhole {
		printed = strings.ToValidUTF8(printed[:usualValueLength], "") + "..."
	}
	*text = printed
	if isGenericPointer(variable) || isMissing(variable) {
		*reference = 0
	}
}

func (s *server) printer() *printer {
	return &printer{memory: groupOf(s.attached()).Selected.Memory()}
}

func (s *server) evaluate(asked request, expression string) *proc.Variable {
	goroutine, depth := int64(-1), 0
	if frame := s.handled("stackFrameHandles", asked.Arguments.FrameID); frame.IsValid() {
		goroutine, depth = frame.FieldByName("goroutineID").Int(), int(frame.FieldByName("frameIndex").Int())
	}
	variable, _ := s.attached().EvalVariableInScope(goroutine, depth, 0, expression, dap.DefaultLoadConfig)
	return variable
}

// variable is the one that Delve has given this reference, or nil.
func (s *server) variable(reference int) *proc.Variable {
	if found := s.handled("variableHandles", reference); found.IsValid() {
		return (*proc.Variable)(found.Elem().FieldByName("Variable").UnsafePointer())
	}
	return nil
}

func (s *server) handled(table string, handle int) reflect.Value {
	return field(s.session, table).Elem().FieldByName("handleToVal").MapIndex(reflect.ValueOf(handle))
}
