package dimse

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/policy/phi"
)

const readContext = 7

var anOrder = Order{
	PatientID: "00123", Name: "Müller^Zoë=山田^花子", BirthDate: "19700131", Description: "Imaging", StudyUID: "2.25.7", StepID: "S1",
	Start: time.Date(2030, 3, 2, 10, 30, 15, 0, time.UTC), Disclose: func(phi.Text) error { return nil },
}

func offering(order Order) *Server {
	return &Server{Worklist: func() (Order, bool) { return order, true }}
}

// findscu returns each answer as dcmtk stored it. A key that starts with a dot is within the scheduled step.
func (r *rig) findscu(t *testing.T, keys ...string) (files [][]byte, output string) {
	dir := t.TempDir()
	args := []string{"--worklist", "--debug", "--extract", "--output-directory", dir, "--key", "PatientName"}
	for _, key := range keys {
		args = append(args, "--key", regexp.MustCompile(`^\.`).ReplaceAllString(key, "ScheduledProcedureStepSequence[0]."))
	}
	output = mustDcmtk(t, "findscu", r.call(args...)...)
	for _, path := range Must(filepath.Glob(filepath.Join(dir, "*"))) {
		files = append(files, Must(os.ReadFile(path)))
	}
	return files, output
}

func TestFindscuGetsTheOrderOnlyIfEveryKeyMatches(t *testing.T) {
	const date, clock = ".ScheduledProcedureStepStartDate=", ".ScheduledProcedureStepStartTime="
	r := start(t, offering(anOrder))
	for want, queries := range [][]string{{
		"PatientName=Mu", "PatientName=M?ller^X*", "PatientName=*=佐藤*", "PatientID=123", "PatientID=001??? ", "AccessionNumber=A1", "PatientBirthDate=19700201-",
		"OtherPatientIDs=9", "IssuerOfPatientID=X", "StudyInstanceUID=2.25.8", date + "20300301", date + "20300302 " + clock + "1031-", date + "20300302-20300303 " + clock + "11-12",
	}, {
		"PatientName=*", "PatientName=MULLER^ZOE", "PatientName=m?ller*", "PatientName=M*^*^*^*", "PatientName=山田*", "PatientID=00123", "PatientID=*1?3", "AccessionNumber=*",
		"PatientBirthDate=-19700131", `StudyInstanceUID=2.25.8\2.25.7`, ".Modality=OPT .ScheduledStationAETitle=ROOM2", "ReferringPhysicianName=Other", "ScheduledProcedureStepSequence",
		date + "20300302 " + clock + "10-1030", date + "2030.03.02", date + "20300301-20300303 " + clock + "2300-0100",
	}} {
		for _, keys := range queries {
			if files, _ := r.findscu(t, strings.Fields(keys)...); len(files) != want {
				t.Errorf("%s found %d", keys, len(files))
			}
		}
	}
	files, _ := r.findscu(t, "PatientID", "PatientWeight", ".Modality=OPT", ".ScheduledStationAETitle", clock)
	dump := mustDcmtk(t, "dcmdump", writeFile(t, files[0]))
	for _, want := range []string{"[ISO_IR 192]", "[" + anOrder.Name + "]", "[00123]", "(0010,1030) DS (no value", "[OPT]", "[" + callerTitle + "]", "[103015]"} {
		if !strings.Contains(dump, want) || strings.Contains(dump, "19700131") {
			t.Errorf("want %s, and only what was asked for, in\n%s", want, dump)
		}
	}
}

func TestFindscuAsksAndIsAnsweredInItsOwnCharacterSet(t *testing.T) {
	for _, c := range []struct{ name, set, asked, raw string }{
		{"Müller^Zoë", "", "M*", "M\xfcller^Zo\xeb"},
		{"Müller^Zoë", "ISO_IR 100", "M\xfc*", "M\xfcller^Zo\xeb"},
		{"Люкс^Ян", "ISO_IR 144", "\xdb\xee?\xe1*", "\xbb\xee\xda\xe1"},
		{"Люкс^Ян", "ISO_IR 100", "*", "Люкс^Ян"},
		{"王^小东", "GB18030", "\xcd\xf5^??", "\xcd\xf5^\xd0\xa1\xb6\xab"},
		{"Hong=홍^길동", `\ISO 2022 IR 149`, "\x1b$)C\xc8\xab*", "\x1b$)C\xb1\xe6\xb5\xbf"},
	} {
		order := anOrder
		order.Name = c.name
		files, _ := start(t, offering(order)).findscu(t, "SpecificCharacterSet="+c.set, "PatientName="+c.asked)
		if len(files) != 1 || !bytes.Contains(files[0], []byte(c.raw)) || !strings.Contains(mustDcmtk(t, "dcmdump", "+U8", writeFile(t, files[0])), c.name) {
			t.Errorf("%s in %q: %q", c.name, c.set, files)
		}
	}
}

func TestAQueryThatCannotBeAnsweredGetsAStatusAndNoPatient(t *testing.T) {
	unaudited, split := anOrder, anOrder
	unaudited.Disclose, split.PatientID = func(phi.Text) error { return errors.New("full") }, `1\2`
	for _, c := range []struct {
		order     Order
		key, want string
	}{
		{anOrder, "PatientBirthDate=31/01/1970", "0xa900.*a date is not YYYYMMDD"},
		{anOrder, ".ScheduledProcedureStepStartTime=25", "0xa900.*a time is not"},
		{anOrder, "ScheduledProcedureStepSequence[1].Modality=CT", "0xa900.*several items"},
		{unaudited, "PatientID", "0xa700.*cannot audit"},
		{split, "PatientID", "0xc000.*does not fit"},
	} {
		if files, output := start(t, offering(c.order)).findscu(t, c.key); len(files) > 0 || !regexp.MustCompile("(?s)"+c.want).MatchString(output) {
			t.Errorf("%s: %s", c.key, output)
		}
	}
	p := start(t, offering(anOrder)).associate(t, proposal(readContext, worklistClass, implicitLittleEndian))
	for identifier, want := range map[string]uint16{"": statusCannotUnderstand, "\x10\x00\x10\x00\x40\x00\x00\x00cut": statusCannotUnderstand, strings.Repeat("a", MaxQuery+2): statusOutOfResources} {
		p.send(commandPDU(readContext, requestSet(operationFind, worklistClass, "", 0)), pdu(pduData, value(readContext, flagLast, []byte(identifier))))
		p.expectStatus(want)
	}
}

// elsewhere has every caller seem to be on another machine.
type elsewhere struct{ net.Conn }

func (elsewhere) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 7), Port: 104} }

func TestAnotherMachineGetsTheWorklistOnlyIfItIsListed(t *testing.T) {
	for title, want := range map[string]bool{"": false, callerTitle: true} {
		if got := (&association{caller: Caller{Title: title}, link: &link{socket: elsewhere{}}}).isKnown(); got != want {
			t.Errorf("as %q: %v", title, got)
		}
	}
}

func TestWildcardsMatchAsARegularExpressionWould(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		pattern, text := rapid.StringMatching(`[aé*?]{0,6}`).Draw(t, "pattern"), rapid.StringMatching(`[aé*]{0,6}`).Draw(t, "text")
		if want := regexp.MustCompile("^" + strings.NewReplacer("*", ".*", "?", ".").Replace(pattern) + "$").MatchString(text); dicom.WildcardMatches(pattern, text) != want {
			t.Fatalf("want %v", want)
		}
	})
}

// Whatever query is taken, its answer can be read back, has just the keys asked for, and is of the order's patient.
func FuzzQuery(f *testing.F) {
	for _, syntax := range []dicom.Syntax{dicom.ImplicitLittle, dicom.ExplicitLittle} {
		step := new(dicom.DataSet).SetText(tag.Modality, "CT").SetText(tag.ScheduledProcedureStepStartDate, "20300301-").SetText(tag.ScheduledProcedureStepStartTime, "10-11")
		keys := new(dicom.DataSet).SetText(tag.PatientName, "Mü?l*=山*").SetText(tag.PatientID).SetItems(tag.ScheduledProcedureStepSequence, step)
		f.Add(Must(dicom.Message(keys, syntax, []string{"ISO 2022 IR 100", "ISO 2022 IR 87"})))
	}
	f.Fuzz(func(t *testing.T, identifier []byte) {
		q, refusal := parseQuery(identifier, explicitLittleEndian)
		if refusal.status != statusSuccess {
			return
		}
		found, _ := q.answer(anOrder.entry(q.own(tag.ScheduledStationAETitle, callerTitle), q.own(tag.Modality, "OT")))
		if found == nil {
			return
		}
		if !slices.EqualFunc(found.Elements, q.keys.Elements, func(a, b dicom.Element) bool { return a.Tag == b.Tag }) {
			t.Fatal("the answer has other keys than the query")
		}
		message := Must(dicom.Message(found, dicom.ExplicitLittle, q.keys.Texts(tag.SpecificCharacterSet)))
		if found.Has(tag.PatientName) && Must(readDataSet(message, explicitLittleEndian)).Text(tag.PatientName) != anOrder.Name {
			t.Fatalf("the answer is %q", message)
		}
	})
}

func stepPDUs(operation uint16, instance string, status StepStatus, images int) []byte {
	set := requestSet(operation, stepClass, instance, 0)
	if operation == operationSet {
		set = commandSet(uidElement(elementAskedClass, stepClass), numberElement(elementOperation, operation),
			numberElement(elementMessageID, 7), numberElement(elementDataSetType, 0), uidElement(elementAskedInstance, instance))
	}
	series := new(dicom.DataSet).SetItems(tag.ReferencedImageSequence, slices.Repeat([]*dicom.DataSet{new(dicom.DataSet).SetText(tag.ReferencedSOPInstanceUID, instanceUID)}, images)...)
	attributes := new(dicom.DataSet).SetText(tag.PerformedProcedureStepStatus, string(status)).SetItems(tag.PerformedSeriesSequence, series)
	return append(commandPDU(readContext, set), pdu(pduData, value(readContext, flagLast, Must(dicom.Message(attributes, dicom.ExplicitLittle, nil))))...)
}

func TestAStepHoldsItsCallersImagesTogetherUntilItEnds(t *testing.T) {
	type runKey struct{}
	var mu sync.Mutex
	var heard []StepStatus
	var runs []*bool // of each image: whether its run has ended
	r := start(t, &Server{
		Begin: func(ctx context.Context) (context.Context, func()) {
			ended := new(bool)
			return context.WithValue(ctx, runKey{}, ended), func() { mu.Lock(); *ended = true; mu.Unlock() }
		},
		Store: func(ctx context.Context, instance io.Reader) error {
			mu.Lock()
			defer mu.Unlock()
			runs = append(runs, ctx.Value(runKey{}).(*bool))
			_, err := io.Copy(io.Discard, instance)
			return err
		},
		Step: func(_ phi.Text, status StepStatus) error {
			mu.Lock()
			defer mu.Unlock()
			heard = append(heard, status)
			return nil
		},
	})
	call := func(pdus []byte, want uint16) {
		t.Helper()
		p := r.associate(t, proposal(readContext, stepClass, explicitLittleEndian))
		p.send(pdus)
		p.expectStatus(want)
		p.send(releasePDU)
		p.expect(pduReleaseReply)
	}
	image := slices.Concat(storePDU, dataPDU(flagLast, "pixels"))
	wantEnded := func(want bool) {
		t.Helper()
		mu.Lock()
		defer mu.Unlock()
		if runs[0] != runs[1] || *runs[0] != want {
			t.Errorf("one run: %v; ended: %v", runs[0] == runs[1], *runs[0])
		}
	}
	call(stepPDUs(operationSet, "2.25.1", Completed, 0), statusNoSuchInstance)
	call(stepPDUs(operationCreate, "2.25.1", Completed, 0), statusBadValue)
	call(stepPDUs(operationCreate, "2.25.1", InProgress, 0), statusSuccess)
	call(stepPDUs(operationCreate, "2.25.1", InProgress, 0), statusDuplicate)
	call(image, statusSuccess)
	call(stepPDUs(operationSet, "2.25.1", "", 1), statusSuccess)
	call(stepPDUs(operationSet, "2.25.1", "DONE", 1), statusBadValue)
	call(image, statusSuccess)
	wantEnded(false)
	call(stepPDUs(operationSet, "2.25.1", Completed, 4000), statusSuccess)
	wantEnded(true)
	call(stepPDUs(operationSet, "2.25.1", Discontinued, 0), statusProcessingFailure)
	call(image, statusSuccess)
	call(stepPDUs(operationCreate, "", InProgress, 0), statusSuccess)
	if r.stop(); runs[2] == runs[0] || !slices.Equal(heard, []StepStatus{InProgress, Completed, InProgress}) {
		t.Errorf("heard %q", heard)
	}
}
